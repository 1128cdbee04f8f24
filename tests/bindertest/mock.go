package bindertest

import (
	"strings"
	"sync"

	"go.uber.org/zap/zapcore"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/logging"
	"github.com/binderfuse/binderfuse/internal/mock"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Mock serves stand-in services until the test ends. Each source is a mock file,
// a folder of them, or NAME=INTERFACE, as for `binderfuse mock`. Their interfaces
// come from [WithAIDL].
//
// When the test ends, a rule whose "expect" is not met fails it, and the
// methods that had no rule are logged.
func (d *Device) Mock(sources ...string) {
	d.t.Helper()
	set, err := aidl.LoadTrees(d.config.AIDL...)
	d.check(err)
	log := new(mockLog)
	mocks, err := mock.Load(set, logging.New(log, zapcore.WarnLevel).Named("mock"), sources...)
	d.check(err)
	d.check(mocks.Register(d.t.Context(), d.Client(WithOptions(libbinder.Options{MaxThreads: mock.Threads}))))
	d.t.Cleanup(func() {
		unmet := mocks.Finish(func() (*libbinder.Conn, error) { return d.Connect(), nil })
		if text := log.String(); text != "" {
			d.t.Log("bindertest:", text)
		}
		if unmet != nil {
			d.t.Error("bindertest:", unmet)
		}
	})
}

// mockLog keeps lines for the test's end. A callback may still write one after
// that, when the test's own log would panic.
type mockLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *mockLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *mockLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.TrimSpace(l.text.String())
}
