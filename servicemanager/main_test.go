package servicemanager_test

import (
	"context"
	"errors"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/binderfuse/binderfuse/internal/inprocess"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestMain(m *testing.M) { bindertest.Main(m) }

var (
	background = context.Background()
	levels     = []libbinder.API{
		libbinder.API27, libbinder.API28, libbinder.API29, libbinder.API30, libbinder.API31, libbinder.API33,
		libbinder.API34, libbinder.API35a, libbinder.API35b, libbinder.API35, libbinder.API36,
	}
)

func atEachLevel(t *testing.T, from libbinder.API, test func(*testing.T, libbinder.API)) {
	for _, api := range levels {
		if api >= from {
			t.Run(api.String(), func(t *testing.T) {
				running := goleak.IgnoreCurrent()
				t.Cleanup(func() { goleak.VerifyNone(t, running) })
				test(t, api)
			})
		}
	}
}

// withConfig returns an in-process device whose manager has the given settings.
func withConfig(t testing.TB, api libbinder.API, config servicemanager.Config) *bindertest.Device {
	dev := bindertest.NewInProcess(t, bindertest.WithAPI(api), bindertest.WithoutManager())
	must(servicemanager.Start(dev.Connect(), config))
	return dev
}

// newDevice gives the examples a device that works anywhere.
func newDevice() (connect func() *libbinder.Conn, closeAll func()) {
	device := inprocess.New()
	var conns []*libbinder.Conn
	connect = func() *libbinder.Conn {
		conns = append(conns, must(device.Connect()))
		return conns[len(conns)-1]
	}
	return connect, func() {
		for _, conn := range conns {
			conn.Close()
		}
	}
}

func speaking(api libbinder.API) bindertest.ConnOption {
	return bindertest.WithOptions(libbinder.Options{Dialect: libbinder.Dialect{API: api}})
}

func object(descriptor string) *libbinder.Object { return libbinder.NewObject(descriptor, nil) }

// descriptorOf returns what the name leads to, or "" for nothing.
func descriptorOf(t testing.TB, c *servicemanager.Client, name string) string {
	t.Helper()
	service, err := c.CheckService(background, name)
	if errors.Is(err, servicemanager.ErrNotFound) {
		return ""
	}
	wantError(t, err, nil)
	defer service.Release()
	descriptor, _ := service.Descriptor(background)
	return "<" + descriptor + ">"
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantEqual[T any](t testing.TB, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("(-want +got):\n%s", diff)
	}
}

func wantError(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}
