package conformance

import (
	"flag"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

var (
	device   = flag.String("device", "", "run the table on this device, rather than on a binderfuse of its own")
	required = flag.String("require", "", "with -device: fail unless these requirements are met, such as 32-bit,binderfs")
)

func TestMain(m *testing.M) {
	flag.DurationVar(&testenv.Patience, "patience", testenv.Patience, "how long to wait for any one thing")
	testenv.Main(m)
}

// TestDriver runs the table on the device that -device names, or else on
// binderfuse in each mode that this machine has.
func TestDriver(t *testing.T) {
	if *device != "" {
		runTable(t)
		return
	}
	for _, mode := range testenv.Modes {
		t.Run(mode.Name, func(t *testing.T) {
			t.Parallel()
			if testenv.RunInside(t, append(mode.Flags, "--no-servicemanager")...) {
				*device = "/dev/binder"
				runTable(t)
			}
		})
	}
}
