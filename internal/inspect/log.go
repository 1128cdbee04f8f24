package inspect

import (
	"maps"
	"slices"
	"sync"

	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Log puts a line of Android's log in every trace that is being taken. It never
// waits for a trace's reader, and costs next to nothing when there is none.
func (in *Inspector) Log(line trace.LogLine) {
	recorders := in.recording()
	if len(recorders) == 0 {
		return
	}
	process := in.directory.ProcessName(uapi.PID(line.PID))
	for _, recorder := range recorders {
		recorder.Log(line, process)
	}
}

func (in *Inspector) note(event trace.Event) {
	for _, recorder := range in.recording() {
		recorder.Note(event)
	}
}

func (in *Inspector) recording() []*trace.Recorder {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Collect(maps.Keys(in.recorders))
}

// OnAbsentManager calls report, on a goroutine of its own, the first time that
// a call finds nobody at handle 0 of a device such as "hwbinder". The function
// that it returns ends the watch, and waits for a report that has begun.
func (in *Inspector) OnAbsentManager(device string, report func(caller string)) (stop func()) {
	var once sync.Once
	var reporting sync.WaitGroup
	unhook := in.driver.Observe(kernelmodel.Rejected, func(event kernelmodel.Event) {
		x := &event.Transaction
		if x.Kind != kernelmodel.Reply && x.Handle == uapi.ContextManager && x.To.Proc == 0 && x.From.Context == device {
			once.Do(func() {
				caller := in.directory.Party(x.From).Process().String()
				reporting.Go(func() { report(caller) })
			})
		}
	})
	return func() {
		unhook()
		reporting.Wait()
	}
}
