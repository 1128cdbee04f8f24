package servicemanager_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

// These tests use bare codes and words, so that the server and the client
// cannot agree on a mistake.

type arg func(*libbinder.Parcel)

func text(s string) arg              { return func(p *libbinder.Parcel) { p.WriteString(s) } }
func number(n int32) arg             { return func(p *libbinder.Parcel) { p.WriteInt32(n) } }
func carried(b libbinder.Binder) arg { return func(p *libbinder.Parcel) { p.WriteNullableBinder(b) } }

func transact(conn *libbinder.Conn, code libbinder.Code, args ...arg) (*libbinder.Parcel, error) {
	data := libbinder.NewRequest(conn.ContextManager(), "android.os.IServiceManager")
	for _, write := range args {
		write(data)
	}
	return conn.ContextManager().Transact(background, code, data, 0)
}

// outcome returns the failure of an AIDL call.
func outcome(conn *libbinder.Conn, code libbinder.Code, args ...arg) error {
	reply, err := transact(conn, code, args...)
	if err != nil {
		return err
	}
	defer reply.Release()
	return reply.ReadException()
}

func words(p *libbinder.Parcel) string {
	values := make([]uint32, p.Len()/4)
	must(binary.Decode(p.Bytes(), binary.LittleEndian, values))
	return fmt.Sprintf("%x", values)
}

func TestRepliesToAMiss(t *testing.T) {
	const null = "73622a85 13 0 0 0 0 0"
	for _, c := range []struct {
		api  libbinder.API
		code libbinder.Code
		want string
	}{
		{libbinder.API27, 1, "[0]"},
		{libbinder.API29, 2, "[0]"},
		{libbinder.API30, 2, "[0 73622a85 113 0 0 0 0 0]"},
		{libbinder.API31, 2, "[0 73622a85 113 0 0 0 0 1]"},
		{libbinder.API35a, 2, "[0 " + null + "]"},
		{libbinder.API35b, 1, "[0 " + null + "]"},
		{libbinder.API35b, 3, "[0 1 0 " + null + "]"},
		{libbinder.API35, 2, "[0 1 0 1 24 " + null + " 0]"},
		{libbinder.API35, 3, "[0 1 0 1 24 " + null + " 0]"},
		{libbinder.API36, 3, "[0 " + null + "]"},
		{libbinder.API36, 4, "[0 1 0 1 24 " + null + " 0]"},
	} {
		conn := bindertest.NewInProcess(t, bindertest.WithAPI(c.api)).Connect()
		if got := words(must(transact(conn, c.code, text("a")))); got != c.want {
			t.Errorf("API %v, code %d: got %s, want %s", c.api, c.code, got, c.want)
		}
	}
}

func TestClassicListAndErrors(t *testing.T) {
	dev := bindertest.NewInProcess(t, bindertest.WithAPI(libbinder.API28))
	dev.Serve("older", object("a"))
	dev.Serve("newer", object("a"))
	conn := dev.Connect()
	wantEqual(t, must(transact(conn, 4, number(0), number(8))).ReadString(), "newer")
	wantEqual(t, must(transact(conn, 4, number(1))).ReadString(), "older")
	for code, args := range map[libbinder.Code][]arg{2: nil, 3: {text("a"), carried(nil)}, 4: {number(2)}, 5: nil} {
		_, err := transact(conn, code, args...)
		wantError(t, err, libbinder.ErrPermissionDenied)
	}
	_, err := conn.ContextManager().Transact(background, 1, libbinder.NewRequest(conn.ContextManager(), "other"), 0)
	wantError(t, err, libbinder.ErrPermissionDenied)
}

// recorder returns a callback that reports each call to it.
func recorder(descriptor string, read func(*libbinder.Parcel) string) (*libbinder.Object, <-chan string) {
	calls := make(chan string, 16)
	return libbinder.NewObject(descriptor, libbinder.HandlerFunc(func(_ context.Context, _ libbinder.Code, data, _ *libbinder.Parcel) error {
		data.EnforceInterface(descriptor)
		calls <- read(data)
		return nil
	})), calls
}

func TestCallbacksUseTheClientsHeader(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	dev.Serve("a", object("a"))
	for _, header := range []libbinder.Header{libbinder.HeaderSystem, libbinder.HeaderVendor, libbinder.HeaderUnknown} {
		conn := dev.Connect(bindertest.WithOptions(libbinder.Options{Dialect: libbinder.Dialect{Header: header}}))
		callback, calls := recorder("android.os.IServiceCallback", func(data *libbinder.Parcel) string {
			return data.Dialect().Header.String() + data.ReadString()
		})
		wantError(t, outcome(conn, 7, text("a"), carried(callback)), nil)
		wantEqual(t, testenv.Receive(t, calls), header.String()+"a")
		wantError(t, outcome(conn, 8, text("a"), carried(callback)), nil)
		wantError(t, outcome(conn, 8, text("a"), carried(callback)), libbinder.ExIllegalState)
	}
}

func TestClientCallbacks(t *testing.T) {
	const register, tryUnregister = 14, 15
	dev := withConfig(t, libbinder.API36, servicemanager.Config{ClientCheckInterval: 5 * time.Millisecond})
	service := object("a")
	owner, stranger := dev.Serve("a", service), dev.Connect()
	callback, calls := recorder("android.os.IClientCallback", func(data *libbinder.Parcel) string {
		return fmt.Sprint(data.ReadBinder() == service, data.ReadBool())
	})
	wantError(t, outcome(owner, tryUnregister, text("a"), carried(service)), libbinder.ExIllegalState)
	wantError(t, outcome(owner, register, text("a"), carried(service), carried(nil)), libbinder.ExNullPointer)
	wantError(t, outcome(owner, register, text("b"), carried(service), carried(callback)), libbinder.ExIllegalArgument)
	wantError(t, outcome(owner, register, text("a"), carried(callback), carried(callback)), libbinder.ExIllegalArgument)
	wantError(t, outcome(stranger, register, text("a"), carried(service), carried(callback)), libbinder.ExUnsupportedOperation)
	wantError(t, outcome(owner, register, text("a"), carried(service), carried(callback)), nil)
	client := dev.Client()
	for range 2 {
		held := must(client.CheckService(background, "a"))
		wantEqual(t, testenv.Receive(t, calls), "true true")
		wantError(t, outcome(owner, tryUnregister, text("a"), carried(service)), libbinder.ExIllegalState)
		held.Release()
		wantEqual(t, testenv.Receive(t, calls), "true false")
	}
	wantError(t, outcome(owner, tryUnregister, text("a"), carried(service)), nil)
	wantEqual(t, descriptorOf(t, client, "a"), "")
}

func TestSlowClientCallbackIsNotTakenForAClient(t *testing.T) {
	dev := withConfig(t, libbinder.API36, servicemanager.Config{ClientCheckInterval: time.Millisecond})
	service, resume := object("a"), make(chan struct{})
	owner, client, idle := dev.Serve("a", service), dev.Client(), make(chan struct{}, 16)
	callback, _ := recorder("android.os.IClientCallback", func(data *libbinder.Parcel) string {
		data.ReadBinder()
		if !data.ReadBool() {
			idle <- struct{}{}
			<-resume
		}
		return ""
	})
	defer close(resume)
	wantError(t, outcome(owner, 14, text("a"), carried(service), carried(callback)), nil)
	must(client.CheckService(background, "a")).Release()
	testenv.Receive(t, idle)

	// By the time that another service has gone, checks have run.
	witness := dev.Client().NewLazyRegistrar()
	wantError(t, witness.AddService(background, "b", object("b")), nil)
	must(client.CheckService(background, "b")).Release()
	testenv.Receive(t, witness.Done())
	wantError(t, outcome(owner, 15, text("a"), carried(service)), nil)
}

func TestHintNamesTheLevelThatARequestNeeds(t *testing.T) {
	for _, c := range []struct {
		server, client libbinder.API
		want           string
	}{
		{libbinder.API36, libbinder.API34, "--api 30 or 33 or 34 or 35a"},
		{libbinder.API36, libbinder.API35, "--api 35b or 35"},
		{libbinder.API33, libbinder.API31, "--api 31 or 32"},
		{libbinder.API30, libbinder.API36, "--api 36"},
		{libbinder.API28, libbinder.API36, "--api 36"},
	} {
		core, logs := observer.New(zap.WarnLevel)
		dev := withConfig(t, c.server, servicemanager.Config{Logger: zap.New(core)})
		wantError(t, dev.Client(speaking(c.client)).AddService(background, "a", object("a")), libbinder.ExBadParcelable)
		wantEqual(t, logs.FilterField(zap.String("needs", c.want)).Len(), 1)
	}
}

func TestAClientNamesTheLevelThatFitsTheManager(t *testing.T) {
	fits := map[libbinder.API]string{
		libbinder.API28: "29", libbinder.API30: "30", libbinder.API31: "31 or 32", libbinder.API33: "33", libbinder.API34: "34 or 35a",
		libbinder.API35: "35b or 35", libbinder.API37: "36",
	}
	for server, want := range fits {
		dev := bindertest.NewInProcess(t, bindertest.WithAPI(server))
		for client := range fits {
			c := dev.Client(speaking(client))
			_, listErr := c.ListServices(background)
			_, checkErr := c.CheckService(background, "absent")
			for _, err := range []error{listErr, checkErr, c.AddService(background, "a", object("a"))} {
				if err != nil && !errors.Is(err, servicemanager.ErrNotFound) && !strings.HasSuffix(err.Error(), "BINDER_API or --api to "+want) {
					t.Errorf("a client of %v, with a manager of %v: %v", client, server, err)
				}
			}
		}
	}
}

func TestAndroidsOwnNumberStandsForItsLevel(t *testing.T) {
	dev := bindertest.NewInProcess(t, bindertest.WithAPI(33))
	wantEqual(t, dev.Connect().Dialect().API, libbinder.API33)
	wantEqual(t, libbinder.NewParcel(libbinder.Dialect{API: 35}).Dialect().API, libbinder.API35)
	wantEqual(t, libbinder.API(33).String(), "33")
	for _, api := range []libbinder.API{25, 99, 331, 990} {
		_, err := libbinder.Open(libbinder.Options{Path: os.DevNull, Dialect: libbinder.Dialect{API: api}})
		if !strings.Contains(fmt.Sprint(err), "unknown API level") {
			t.Errorf("level %d: %v", api, err)
		}
	}
}

func TestMalformedAIDLRequests(t *testing.T) {
	conn := bindertest.NewInProcess(t).Connect()
	wantError(t, outcome(conn, 99), libbinder.ErrUnknownTransaction)
	wantError(t, outcome(conn, 1), libbinder.ErrNotEnoughData)
	wantError(t, outcome(conn, 1, number(-1)), libbinder.ExNullPointer)
	wantError(t, outcome(conn, 1, text("a"), number(0)), libbinder.ExBadParcelable)
	wantError(t, outcome(conn, 5, text("a"), carried(nil), number(0), number(8)), libbinder.ExNullPointer)
}

// FuzzRequests sends two requests, each with binders among its bytes, and checks
// that the manager neither panics nor forgets a service that they did not name.
func FuzzRequests(f *testing.F) {
	name := []byte{1, 0, 0, 0, 'a', 0, 0, 0}
	for code := range uint8(18) {
		f.Add(uint8(10), uint8(10), code, uint8(5), name, uint8(1), []byte{0, 0, 0, 0, 8, 0, 0, 0})
		f.Add(code, code, code, code+1, name, code%3, []byte{})
	}
	f.Fuzz(func(t *testing.T, server, client, code, nextCode uint8, head []byte, binders uint8, tail []byte) {
		dev := bindertest.NewInProcess(t, bindertest.WithAPI(levels[int(server)%len(levels)]))
		const bystander = "a.name.that.the.fuzzer.will.not.guess"
		dev.Serve(bystander, object("a"))
		conn, b := dev.Connect(speaking(levels[int(client)%len(levels)])), object("b")
		for _, code := range []uint8{code, nextCode} {
			_, err := transact(conn, libbinder.Code(code), func(p *libbinder.Parcel) {
				p.WriteRaw(head)
				for range binders % 3 {
					p.WriteBinder(b)
				}
				p.WriteRaw(tail)
			})
			if err == libbinder.ErrUnknown { //nolint:errorlint // A status reply is never wrapped.
				t.Fatal("the manager panicked")
			}
		}
		wantEqual(t, descriptorOf(t, dev.Client(), bystander), "<a>")
	})
}
