package names

import (
	"slices"

	"github.com/binderfuse/binderfuse/internal/activitywire"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// mostOpen bounds each table of things that await an answer.
const mostOpen = 256

// bounded returns a table that has room for one more. A full one is forgotten:
// a sound client never has so many, so their answers were lost.
func bounded[K comparable, V any](table map[K]V) map[K]V {
	if table == nil || len(table) >= mostOpen {
		return map[K]V{}
	}
	return table
}

// A question is a call to a manager whose answer may name an object.
type question struct {
	names    []string
	instance string             // of a HIDL service whose names are not known yet
	object   kernelmodel.Object // being added; for a lookup, the answer has it
	granted  func(reply *kernelmodel.Event) bool
}

func (d *Directory) ask(call *kernelmodel.Transaction, q *question) {
	p := d.proc(call.From)
	p.asked = bounded(p.asked)
	p.asked[call.ID] = q
}

// noteQuestion looks at a call to handle 0.
func (d *Directory) noteQuestion(event *kernelmodel.Event) {
	x := &event.Transaction
	d.name(x.Node, Manager)
	call, understood := wire.ReadManagerCall(d.level(x.From.Context), x.Code, event.Data)
	if !understood {
		d.noteHIDLQuestion(event)
		return
	}
	if !call.Classic() {
		d.levels[x.From.Context] = call.API
	}
	q := &question{names: []string{call.Name}, granted: func(reply *kernelmodel.Event) bool { return call.Succeeded(reply.Data) }}
	switch {
	case call.Method == managerwire.AddService && len(event.Objects) == 1:
		q.object = event.Objects[0]
		d.ask(x, q)
	case call.IsLookup():
		d.ask(x, q)
	}
}

func (d *Directory) noteAnswer(event *kernelmodel.Event) {
	x := &event.Transaction
	p := d.procs[x.To.Proc]
	if p == nil {
		return
	}
	q := p.asked[x.Serving]
	delete(p.asked, x.Serving)
	if q == nil || x.Flags&uapi.TFStatusCode != 0 || !q.granted(event) {
		return
	}
	for _, name := range q.names {
		switch {
		case q.object.Node != 0:
			d.register(p, q.object, name)
		case len(event.Objects) == 1:
			d.name(event.Objects[0].Node, name)
		}
	}
	if q.object.Type == uapi.TypeBinder && slices.Contains(q.names, activitywire.ServiceName) {
		d.followed[x.To.Proc] = true
	}
}

// register names an object that a process has offered as a service.
func (d *Directory) register(p *proc, object kernelmodel.Object, name string) {
	d.name(object.Node, name)
	if object.Type == uapi.TypeBinder && len(p.owns) < namedNodes && !slices.Contains(p.owns, object.Node) {
		p.owns = append(p.owns, object.Node)
	}
}
