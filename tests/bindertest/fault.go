package bindertest

import (
	"errors"
	"sync"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/inspect/fault"
)

// WithAIDL names directories of AIDL files, by which [Device.Trace] decodes
// calls and [Device.Fault] knows methods.
func WithAIDL(dirs ...string) Option {
	return func(c *config) { c.AIDL = append(c.AIDL, dirs...) }
}

// WithSeed decides chance= in fault rules. The default is 0, so that a test
// does the same each time.
func WithSeed(seed uint64) Option { return func(c *config) { c.Seed = seed } }

// inspection returns a way to the driver, and the device's AIDL, if it has any.
func (d *Device) inspection() (inspect.Client, *aidl.Set) {
	d.t.Helper()
	var set *aidl.Set
	if len(d.config.AIDL) > 0 {
		var err error
		set, err = aidl.LoadTrees(d.config.AIDL...)
		d.check(err)
	}
	if model, inProcess := d.backend.(modelBackend); inProcess {
		return model.inspector.Local(), set
	}
	if d.config.Dir == "" {
		d.t.Skip("bindertest: faults and traces need a device of the test's own, and " + EnvDevice + " is set")
	}
	return inspect.Dial(d.config.Dir), set
}

// Fault is a rule that makes calls fail.
type Fault struct {
	device *Device
	rule   *inspect.Fault

	mu      sync.Mutex
	count   fault.Count
	removed bool
}

// Fault puts a rule such as "to=audio,after=2,times=1,do=dead" in force, until
// the test ends. The syntax is that of `binderfuse run --fault`. A rule that
// never fired is logged.
//
// The test's own process is never killed, so do=kill works only on the children
// of a device from [New]. With [EnvDevice] set, the test is skipped.
func (d *Device) Fault(rule string) *Fault {
	d.t.Helper()
	client, set := d.inspection()
	parsed, err := fault.Parse(rule)
	d.check(err)
	d.check(parsed.Bind(set))
	if parsed.Do == fault.Kill && d.config.Dir == "" {
		d.check(errors.New("do=kill needs a process to kill; use New and Start, or close the connection"))
	}
	f := &Fault{device: d}
	f.rule, err = client.AddFault(parsed, d.config.Seed)
	d.check(err)
	d.t.Cleanup(func() {
		f.Remove()
		if f.count.Fired == 0 {
			d.t.Logf("bindertest: fault rule %q never fired; calls that matched it: %d", rule, f.count.Matched)
		}
	})
	return f
}

// Fired returns how many calls the rule has harmed.
func (f *Fault) Fired() int {
	f.device.t.Helper()
	return f.update(f.rule.Count, false)
}

// Remove takes the rule out of force.
func (f *Fault) Remove() {
	f.device.t.Helper()
	f.update(f.rule.Remove, true)
}

func (f *Fault) update(ask func() (fault.Count, error), removes bool) int {
	f.device.t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.removed {
		count, err := ask()
		f.count, f.removed = count, removes
		f.device.check(err)
	}
	return int(f.count.Fired)
}
