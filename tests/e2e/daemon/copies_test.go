package daemon

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// The test is the daemon here, so that it can count. Only its children open the mount.
func TestBytesMoved(t *testing.T) {
	const size, overhead = 256 << 10, 8 << 10
	for copies, mode := range map[uint64]fusedev.CopyMode{1: fusedev.OneCopy, 2: fusedev.TwoCopies} {
		t.Run(mode.String(), func(t *testing.T) {
			if !testenv.RunIsolated(t) {
				return
			}
			dir := testenv.MountPoint(t)
			daemon, err := fusedev.Mount(dir, fusedev.Options{Copy: mode})
			if err != nil {
				t.Skip(err)
			}
			t.Cleanup(func() { must(t, daemon.Close()) })
			server, client := pair(t, dir+"/binder")
			sent := rawbinder.Pattern(size, 1)

			streamed := bytesStreamed(t)
			client.Write(rawbinder.Call(0, sent, rawbinder.Binder(0x1000, 0, 0), rawbinder.Bytes("tail")))
			call := wantWord(t, server.Read(), uapi.BRTransaction)
			stats, streamed := daemon.Stats(), bytesStreamed(t)-streamed

			if got := server.Payload(call).Data; !bytes.Equal(got[:size], sent) || string(got[len(got)-4:]) != "tail" {
				t.Error("the payload did not arrive whole")
			}
			if moved := stats.BytesRead + stats.BytesWritten + stats.BytesStored; moved < copies*size || moved > copies*size+overhead {
				t.Errorf("moved %+v for %d bytes, want %d copies", stats, size, copies)
			}
			// The kernel's own count of what went through read and write, as a second copy must.
			if want := (copies - 1) * size; streamed < want || streamed > want+overhead {
				t.Errorf("read and wrote %d bytes, want about %d", streamed, want)
			}
		})
	}
}

func bytesStreamed(t *testing.T) uint64 {
	text, err := os.ReadFile("/proc/self/io")
	must(t, err)
	var read, written uint64
	_, err = fmt.Sscanf(string(text), "rchar: %d\nwchar: %d", &read, &written)
	must(t, err)
	return read + written
}
