package libbinder_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
	"weak"

	"github.com/binderfuse/binderfuse/internal/inprocess"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestBindersKeepTheirIdentity(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		dev.Serve("echo", newObject(echoBinder))
		dev.Serve("other", newObject(echoBytes))
		client := dev.Client()
		echo, other := must(client.GetService(background, "echo")), must(client.GetService(background, "other"))
		for _, b := range []libbinder.Binder{libbinder.NewObject("a", nil), echo, other, client.Conn().ContextManager()} {
			if got := must(call(background, echo, 0, binderArg(b))).ReadBinder(); got != b {
				t.Errorf("sent %p, and got %p back", b, got)
			}
		}
		_, err := call(background, echo, 0, binderArg(dev.Service("other")))
		wantError(t, err, libbinder.ErrInvalidOperation)
	})
}

// factory returns a service that makes objects, and reports each to made.
func factory(made chan<- weak.Pointer[libbinder.Object]) *libbinder.Object {
	return newObject(func(_ context.Context, _, reply *parcel) error {
		o := newObject(echoBytes)
		made <- weak.Make(o)
		reply.WriteBinder(o)
		return nil
	})
}

func TestObjectLivesWhileItIsHeld(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		made := make(chan weak.Pointer[libbinder.Object], 1)
		service := remote(dev, factory(made))
		reply := must(call(background, service, 0))
		object, proxy := testenv.Receive(t, made), reply.ReadBinder()
		reply.SetPosition(4)
		reply.ReadBinder().Release()
		reply.Release()
		wantError(t, proxy.Retain(), nil)
		proxy.Release()
		runtime.GC()
		must(call(background, proxy, 0, bytesArg(nil)))

		proxy.Release()
		proxy.Release()
		wantError(t, proxy.Retain(), libbinder.ErrReleased)
		wantError(t, libbinder.Ping(background, proxy), libbinder.ErrReleased)
		_, err := call(background, service, 0, binderArg(proxy))
		wantError(t, err, libbinder.ErrReleased)
		eventually(t, "the object is collected", func() bool { return object.Value() == nil })
	})
}

func TestWhatIsForgottenIsCollected(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		made := make(chan weak.Pointer[libbinder.Object], 1)
		must(call(background, remote(dev, factory(made)), 0)).ReadBinder()
		object := testenv.Receive(t, made)
		eventually(t, "the object is collected", func() bool { return object.Value() == nil })

		dev.Serve("echo", newObject(echoBytes))
		echo := dev.Service("echo", bindertest.WithOptions(libbinder.Options{BufferSize: 128 << 10}))
		must(call(background, echo, 0, bytesArg(make([]byte, 100_000))))
		wantWholeBuffer(t, echo)
	})
}

// Handle numbers are reused at once, so a count in the wrong order shows as a
// call that reaches the wrong object, or none.
func TestReferencesUnderContention(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		var shared [3]*libbinder.Object
		for i := range shared {
			shared[i] = libbinder.NewObject(fmt.Sprint(i), nil)
		}
		service := remote(dev, newObject(func(_ context.Context, data, reply *parcel) error {
			reply.WriteBinder(shared[data.ReadInt32()])
			return nil
		}))
		var callers sync.WaitGroup
		for g := range 6 {
			callers.Go(func() {
				for i := range 60 {
					which := (g + i) % len(shared)
					reply := must(call(background, service, 0, intArg(which)))
					proxy := reply.ReadBinder()
					reply.Release()
					if got := must(proxy.Transact(background, libbinder.CodeInterface, nil, 0)).ReadString(); got != fmt.Sprint(which) {
						t.Errorf("object %d answered as %q", which, got)
					}
					if g == 0 && i%10 == 0 {
						runtime.GC() // It is left to the collector.
					} else {
						proxy.Release()
					}
				}
			})
		}
		callers.Wait()
	})
}

func TestDeathLinks(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		server := dev.Serve("test", newObject(echoBytes))
		service, unwatched := dev.Service("test", quiet), dev.Service("test")
		heard := make(chan string, 4)
		link := func(name string) func() { return must(service.LinkToDeath(func() { heard <- name })) }
		link("unlinked alone")()
		link("first")
		link("unlinked among others")()
		must(service.LinkToDeath(func() { panic("on purpose") }))
		unlinkLast := link("last")
		server.Close()
		wantEqual(t, []string{testenv.Receive(t, heard), testenv.Receive(t, heard)}, []string{"first", "last"})
		unlinkLast()
		wantError(t, libbinder.Ping(background, service), libbinder.ErrDeadObject)
		_, err := service.LinkToDeath(func() {})
		wantError(t, err, libbinder.ErrDeadObject)

		must(unwatched.LinkToDeath(func() { heard <- "after the death" }))
		wantEqual(t, testenv.Receive(t, heard), "after the death")
	})
}

func TestContextManagerCanBeReplaced(t *testing.T) {
	dev := bindertest.NewInProcess(t, bindertest.WithoutManager())
	manager := dev.Connect().ContextManager()
	for range 2 {
		_, err := manager.LinkToDeath(func() {})
		wantError(t, err, libbinder.ErrDeadObject)
		conn, died := dev.Connect(), make(chan struct{})
		wantError(t, conn.BecomeContextManager(newObject(echoBytes)), nil)
		wantError(t, dev.Connect().BecomeContextManager(newObject(echoBytes)), syscall.EBUSY)
		must(manager.LinkToDeath(func() { close(died) }))
		conn.Close()
		testenv.Receive(t, died)
	}
}

// child reports its caller, and holds the call if asked to.
var child = bindertest.Func("child", func([]string) error {
	return servicemanager.Serve(background, "child", newObject(func(ctx context.Context, data, reply *parcel) error {
		caller := libbinder.CallerFrom(ctx)
		reply.WriteString(fmt.Sprint(caller.PID, caller.UID))
		if data.ReadBool() {
			fmt.Println("holding a call")
			<-ctx.Done()
		}
		return nil
	}))
})

func TestProcessKilledInTheMiddleOfACall(t *testing.T) {
	dev := bindertest.New(t)
	process := dev.Start(child)
	service, died := dev.Service("child"), make(chan struct{})
	must(service.LinkToDeath(func() { close(died) }))
	wantEqual(t, must(libbinder.DebugPID(background, service)), process.PID())
	wantEqual(t, must(call(background, service, 0, intArg(0))).ReadString(), fmt.Sprint(os.Getpid(), os.Geteuid()))
	failed := make(chan error)
	go func() {
		_, err := call(background, service, 0, intArg(1))
		failed <- err
	}()
	process.WaitForLine("holding a call")
	process.Kill()
	wantError(t, testenv.Receive(t, failed), libbinder.ErrDeadObject)
	testenv.Receive(t, died)
}

func TestFreezeCallbacks(t *testing.T) {
	dev := bindertest.New(t)
	process := dev.Start(child)
	service := dev.Service("child").(*libbinder.Proxy)
	first, second := make(chan bool, 4), make(chan bool, 4)
	stop := must(service.WatchFrozen(func(frozen bool) { first <- frozen }))
	wantEqual(t, testenv.Receive(t, first), false)

	dev.SetFrozen(process.PID(), true)
	wantEqual(t, testenv.Receive(t, first), true)
	wantError(t, libbinder.Ping(background, service), libbinder.ErrFrozen)
	must(call(background, service, libbinder.FlagOneway, intArg(0)))
	defer must(service.WatchFrozen(func(frozen bool) { second <- frozen }))()
	wantEqual(t, testenv.Receive(t, second), true)

	stop()
	dev.SetFrozen(process.PID(), false)
	wantEqual(t, testenv.Receive(t, second), false)
	wantEqual(t, len(first), 0)
	wantError(t, libbinder.Ping(background, service), nil)
}

// countingDevice counts the ioctls that read, and the others.
type countingDevice struct {
	libbinder.Device
	reads, writes atomic.Int32
}

func (d *countingDevice) Ioctl(request uapi.Ioctl, arg []byte) error {
	if request == uapi.IoctlWriteRead && uapi.DecodeWriteRead(arg).ReadSize > 0 {
		d.reads.Add(1)
	} else {
		d.writes.Add(1)
	}
	return d.Device.Ioctl(request, arg)
}

func TestSteadyCallsCostOneIoctlAndLeaveNoBuffer(t *testing.T) {
	runtime.LockOSThread() // A thread's first read returns early.
	defer runtime.UnlockOSThread()
	device := inprocess.New()
	device.Driver.Observe(kernelmodel.Misuse, func(e kernelmodel.Event) { t.Error(e.Text) })
	open := func() (*libbinder.Conn, *countingDevice) {
		counted := &countingDevice{Device: must(device.Open(0))}
		conn := must(libbinder.OpenDevice(counted, libbinder.Options{MaxThreads: 1}))
		t.Cleanup(func() { conn.Close() })
		counted.writes.Store(0)
		return conn, counted
	}
	server, served := open()
	client, sent := open()
	wantError(t, server.BecomeContextManager(newObject(echoBytes)), nil)
	const calls = 1000
	start := time.Now()
	for range calls {
		must(call(background, client.ContextManager(), 0, bytesArg(make([]byte, 64)))).Release()
	}
	writes := sent.writes.Load() // Only the timer that frees an idle client's last reply may make any.
	flushes := int32(time.Since(start) / (50 * time.Millisecond))
	if sent.reads.Load() > calls+1 || writes > flushes || served.reads.Load()+served.writes.Load() > 2*calls+3 {
		t.Errorf("%d calls took %d+%d ioctls, and %d+%d to serve", calls,
			sent.reads.Load(), sent.writes.Load(), served.reads.Load(), served.writes.Load())
	}
	eventually(t, "the last reply is freed", func() bool { return len(device.Driver.Snapshot().Procs[0].Buffers) == 0 })
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	wantMention := func(options libbinder.Options, text string) {
		t.Helper()
		if _, err := libbinder.Open(options); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got error %v, want one about %q", err, text)
		}
	}
	t.Setenv(libbinder.EnvDevice, filepath.Join(t.TempDir(), "missing"))
	wantMention(libbinder.Options{}, "missing: no such file or directory (start the program with `binderfuse run --`")
	wantMention(libbinder.Options{Path: os.DevNull}, "/dev/null: not a binder device")
	t.Setenv(libbinder.EnvAPI, "16")
	wantMention(libbinder.Options{Path: os.DevNull}, `BINDER_API: unknown API level "16"`)
}

func BenchmarkCall(b *testing.B) {
	dev := bindertest.New(b)
	service := remote(dev, newObject(func(_ context.Context, data, _ *parcel) error {
		data.SetPosition(data.Len())
		return nil
	}))
	payload := bytesArg(make([]byte, 64))
	for name, ctx := range map[string]context.Context{"plain": background, "cancellable": b.Context()} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(call(ctx, service, 0, payload)).Release()
			}
		})
	}
}
