package guest

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

const timeoutSetting = "/proc/sys/fs/fuse/default_request_timeout"

// setRequestTimeout returns for how long a test must be idle to prove something.
// The setting is the whole machine's, so elsewhere only the daemon is made to believe it.
func setRequestTimeout(t *testing.T) (idle time.Duration) {
	if before, err := os.ReadFile(timeoutSetting); err == nil && disposable() {
		must(t, os.WriteFile(timeoutSetting, []byte("15"), 0)) // Linux has none shorter, and looks as often.
		t.Cleanup(func() { must(t, os.WriteFile(timeoutSetting, before, 0)) })
		return 35 * time.Second
	}
	must(t, unix.Mount("tmpfs", "/proc/sys/fs", "tmpfs", 0, ""))
	must(t, os.Mkdir(filepath.Dir(timeoutSetting), 0o755))
	must(t, os.WriteFile(timeoutSetting, []byte("1\n"), 0o644))
	return time.Second
}

func TestAnIdleMountOutlastsTheRequestTimeout(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	idle := setRequestTimeout(t)
	device := mountedDevice(t)
	server, client := manage(t, start(t).Connect(device, mappingSize)), start(t).Connect(device, mappingSize)
	for end := time.Now().Add(idle); time.Now().Before(end); {
		if result := server.Read(); result.Errno != 0 || result.Last().Word != uapi.BRNoop {
			t.Fatalf("an idle read gave %v, want it to return empty", result)
		}
	}
	roundTrip(t, client, server, rb.Bytes("question"), rb.Bytes("answer"))
}
