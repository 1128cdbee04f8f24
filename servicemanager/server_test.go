package servicemanager_test

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func listed(c *servicemanager.Client, mask servicemanager.DumpPriority) string {
	names := must(c.ListByPriority(background, mask))
	return strings.Join(slices.DeleteFunc(names, func(name string) bool { return name == "manager" }), " ")
}

func TestAddFindListReplaceAndDie(t *testing.T) {
	atEachLevel(t, 0, func(t *testing.T, api libbinder.API) {
		dev := bindertest.New(t, bindertest.WithAPI(api))
		client, first := dev.Client(), dev.Client()
		wantEqual(t, descriptorOf(t, client, "b"), "")
		wantError(t, first.AddService(background, "b", object("first")), nil)
		wantError(t, first.AddService(background, "a", object("urgent"), servicemanager.WithDumpPriority(servicemanager.DumpHigh)), nil)
		wantEqual(t, descriptorOf(t, client, "b"), "<first>")
		wantEqual(t, listed(client, servicemanager.DumpAll), "a b")
		if api >= libbinder.API28 {
			wantEqual(t, listed(client, servicemanager.DumpHigh), "a")
		}

		dev.Serve("b", object("second"))
		wantEqual(t, descriptorOf(t, client, "b"), "<second>")
		first.Conn().Close()
		testenv.Await(t, "the dead service is dropped", func() bool { return listed(client, servicemanager.DumpAll) == "b" })
		wantEqual(t, descriptorOf(t, client, "a"), "")
		wantEqual(t, descriptorOf(t, client, "b"), "<second>")
	})
}

func TestClassicAndAIDLClientsShareOneRegistry(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	dev.Serve("new", object("new"))
	for _, api := range levels[:3] {
		dev.Serve("old", object(api.String()), speaking(api))
		wantEqual(t, descriptorOf(t, dev.Client(), "old"), "<"+api.String()+">")
		wantEqual(t, descriptorOf(t, dev.Client(speaking(api)), "new"), "<new>")
		wantEqual(t, listed(dev.Client(), servicemanager.DumpAll), "new old")
	}
	wantEqual(t, descriptorOf(t, dev.Client(), "manager"), "<android.os.IServiceManager>")
}

func TestNames(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	classic, aidl := dev.Client(speaking(libbinder.API28)), dev.Client()
	const refused, illegal = libbinder.ErrPermissionDenied, libbinder.ExIllegalArgument
	for name, want := range map[string][2]error{
		"a.B-c_9/d":                   {nil, nil},
		strings.Repeat("a", 127):      {nil, nil},
		strings.Repeat("é", 127):      {nil, illegal},
		"a b\n":                       {nil, illegal},
		"":                            {refused, illegal},
		strings.Repeat("a", 128):      {refused, illegal},
		strings.Repeat("😀", 64):       {refused, illegal},
		strings.Repeat("😀", 63) + "a": {nil, illegal},
	} {
		wantError(t, classic.AddService(background, name, object("a")), want[0])
		wantError(t, aidl.AddService(background, name, object("a")), want[1])
	}
}

func TestAppAndIsolatedUIDs(t *testing.T) {
	for api, refusal := range map[libbinder.API]error{libbinder.API28: libbinder.ErrPermissionDenied, libbinder.API36: libbinder.ExSecurity} {
		dev := bindertest.NewInProcess(t, bindertest.WithAPI(api))
		for uid, want := range map[int]error{9999: nil, 10000: refusal, 101000: nil, 110000: refusal, os.Geteuid(): nil} {
			wantError(t, dev.Client(bindertest.AsUID(uid)).AddService(background, "closed", object("a")), want)
		}
		wantError(t, dev.Client().AddService(background, "open", object("a"), servicemanager.AllowIsolated()), nil)
		app, isolated := dev.Client(bindertest.AsUID(10001)), dev.Client(bindertest.AsUID(199001))
		wantEqual(t, descriptorOf(t, app, "closed"), "<a>")
		wantEqual(t, descriptorOf(t, isolated, "closed"), "")
		wantEqual(t, descriptorOf(t, isolated, "open"), "<a>")

		// A classic replacement keeps the first settings.
		dev.Serve("open", object("b"))
		wantEqual(t, descriptorOf(t, isolated, "open") == "<b>", api == libbinder.API28)
	}
}

func TestNotifications(t *testing.T) {
	atEachLevel(t, libbinder.API29, func(t *testing.T, api libbinder.API) {
		dev := bindertest.NewInProcess(t, bindertest.WithAPI(api))
		dev.Serve("a", object("first"))
		heard, witness := make(chan string, 4), make(chan string, 4)
		watch := func(to chan string) func() {
			return must(dev.Client().RegisterForNotifications(background, "a", func(service libbinder.Binder) {
				defer service.Release()
				to <- must(service.Descriptor(background))
			}))
		}
		stop := watch(heard)
		wantEqual(t, testenv.Receive(t, heard), "first")
		dev.Serve("b", object("unrelated"))
		dev.Serve("a", object("second"))
		wantEqual(t, testenv.Receive(t, heard), "second")
		stop()
		dev.Serve("a", object("third"))
		defer watch(witness)()
		wantEqual(t, testenv.Receive(t, witness), "third")
		wantEqual(t, len(heard), 0)
	})
}

func TestWaitingForTheManagerAndTheService(t *testing.T) {
	atEachLevel(t, 0, func(t *testing.T, api libbinder.API) {
		dev := bindertest.NewInProcess(t, bindertest.WithAPI(api), bindertest.WithoutManager())
		client := dev.Client()
		_, err := client.CheckService(background, "a")
		wantError(t, err, servicemanager.ErrNoManager)
		found := make(chan libbinder.Binder)
		go func() { found <- must(client.WaitForService(background, "a")) }()
		go func() { found <- must(client.GetService(background, "a")) }()
		must(servicemanager.Start(dev.Connect(), servicemanager.Config{}))

		ctx, cancel := context.WithTimeout(background, 10*time.Millisecond)
		defer cancel()
		_, err = client.WaitForService(ctx, "a")
		wantError(t, err, context.DeadlineExceeded)

		dev.Serve("a", object("a"))
		if first, second := testenv.Receive(t, found), testenv.Receive(t, found); first != second {
			t.Error("one service gave two proxies")
		}
	})
}

func TestOnlyOneManager(t *testing.T) {
	_, err := servicemanager.Start(bindertest.New(t).Connect(), servicemanager.Config{})
	wantError(t, err, syscall.EBUSY)
}

func TestDebugInfo(t *testing.T) {
	atEachLevel(t, 0, func(t *testing.T, api libbinder.API) {
		dev := bindertest.NewInProcess(t, bindertest.WithAPI(api))
		server := dev.Serve("a", object("a"))
		infos, err := dev.Client().DebugInfo(background)
		if api < libbinder.API31 {
			wantError(t, err, errors.ErrUnsupported)
			return
		}
		wantEqual(t, infos, []servicemanager.DebugInfo{{Name: "a", PID: dev.PID(server)}, {Name: "manager", PID: os.Getpid()}})
	})
}

var lazyManager = bindertest.Func("manager", func([]string) error {
	conn := must(libbinder.Default())
	for {
		// A shared device may still have the last test's manager.
		if _, err := servicemanager.Start(conn, servicemanager.Config{ClientCheckInterval: 10 * time.Millisecond}); err == nil {
			os.Stdout.WriteString("ready\n")
			return conn.Serve(background)
		}
		time.Sleep(5 * time.Millisecond)
	}
})

func TestLazyServices(t *testing.T) {
	atEachLevel(t, libbinder.API30, func(t *testing.T, api libbinder.API) {
		dev := bindertest.New(t, bindertest.WithAPI(api), bindertest.WithoutManager())
		dev.Start(lazyManager).WaitForLine("ready")
		lazy, client := dev.Client().NewLazyRegistrar(), dev.Client()
		wantError(t, lazy.AddService(background, "a", object("a")), nil)
		wantError(t, lazy.AddService(background, "b", object("b")), nil)
		held := must(client.GetService(background, "b"))
		must(client.GetService(background, "a")).Release()

		// By the time that another process's service has gone, checks have run.
		witness := dev.Client().NewLazyRegistrar()
		wantError(t, witness.AddService(background, "c", object("c")), nil)
		must(client.GetService(background, "c")).Release()
		testenv.Receive(t, witness.Done())
		wantEqual(t, listed(client, servicemanager.DumpAll), "a b")

		lazy.SetPersistent(true)
		held.Release()
		lazy.SetPersistent(false)
		testenv.Receive(t, lazy.Done())
		wantEqual(t, listed(client, servicemanager.DumpAll), "")
	})
}
