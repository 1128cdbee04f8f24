package bindertest_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestMain(m *testing.M) { bindertest.Main(m) }

func TestGoChildFindsTheDeviceAndItsDialect(t *testing.T) {
	dev := bindertest.New(t, bindertest.WithAPI(libbinder.API31))
	dev.Serve("a", libbinder.NewObject("a", nil))
	if got := dev.Run(bindertest.BuildGo(t, "./testdata/lister")); got != "[a manager] <nil>\n" {
		t.Errorf("got %q", got)
	}
}

func TestCChildFindsTheDeviceAsDevBinder(t *testing.T) {
	dev := bindertest.New(t, bindertest.WithoutManager())
	child := dev.Start(bindertest.BuildC(t, "testdata/manager.c", "-Wall", "-Werror"))
	if got, want := child.WaitForLine("manager"), fmt.Sprint("manager ", child.PID()); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if _, err := servicemanager.Start(dev.Connect(), servicemanager.Config{}); !errors.Is(err, syscall.EBUSY) {
		t.Errorf("the child is not this device's manager: %v", err)
	}
	child.Stdin().Close()
	if exit, ok := errors.AsType[*exec.ExitError](child.Wait()); !ok || exit.ExitCode() != 3 {
		t.Errorf("got %v, want exit status 3", child.Wait())
	}
}

func TestNothingStaysBehind(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	var path string
	var pids [3]int
	t.Run("inner", func(t *testing.T) {
		dev := bindertest.New(t)
		path, pids[0] = dev.Path(), dev.Start(greeter).PID()
		dev.Service("greeter")
		shell := dev.Start(bindertest.Executable("sh"), "-c", "sleep 1000 & echo $$ $!; wait")
		if _, err := fmt.Sscan(shell.WaitForLine(" "), &pids[1], &pids[2]); err != nil {
			t.Fatal(err)
		}
	})
	if path == "" {
		t.Skip("there is no device to test")
	}
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the device is still there: %v", err)
	}
	for _, pid := range pids {
		if err := syscall.Kill(pid, 0); !errors.Is(err, syscall.ESRCH) {
			t.Errorf("process %d of %v is still there", pid, pids)
		}
	}
}

func TestDevicesArePrivate(t *testing.T) {
	for i, newDevice := range slices.Repeat([]func(testing.TB, ...bindertest.Option) *bindertest.Device{bindertest.New, bindertest.NewInProcess}, 2) {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			dev := newDevice(t)
			dev.Serve(fmt.Sprint(i), libbinder.NewObject("a", nil))
			if got, err := dev.Client().ListServices(t.Context()); !slices.Equal(got, []string{fmt.Sprint(i), "manager"}) {
				t.Errorf("got %v, %v", got, err)
			}
		})
	}
}

func TestMakeDefault(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	dev.Serve("a", libbinder.NewObject("a", nil))
	dev.MakeDefault()
	if _, err := servicemanager.CheckService(t.Context(), "a"); err != nil {
		t.Error(err)
	}
}
