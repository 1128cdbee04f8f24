// Package bind tests bindService between real processes. The test binary also
// plays the hosts and some clients. A host reports each callback to the test
// and waits for its word, so a test can hold a race open for as long as it needs.
package bind

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

func TestMain(m *testing.M) {
	roles := map[string]func(args []string) error{"host": playHost, "client": playClient}
	if len(os.Args) < 2 || roles[os.Args[1]] == nil {
		testenv.Main(m)
	}
	if err := roles[os.Args[1]](os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

// directorName is the service through which the test hears from the others.
const directorName = "test.director"

// The words with which a test can answer a report.
const (
	proceed   = ""
	fail      = "fail"
	giveNull  = "null"
	askRebind = "rebind"
	crash     = "crash"
)

// exchange sends a string and returns the answer.
func exchange(b libbinder.Binder, text string) (string, error) {
	data := libbinder.NewParcel(b.Dialect())
	data.WriteString(text)
	reply, err := b.Transact(context.Background(), libbinder.FirstCall, data, 0)
	if err != nil {
		return "", err
	}
	defer reply.Release()
	return reply.ReadString(), reply.Err()
}

// answering returns an object that answers exchange.
func answering(answer func(ctx context.Context, text string) string) libbinder.Binder {
	return libbinder.NewObject("test.IExchange", libbinder.HandlerFunc(func(ctx context.Context, _ libbinder.Code, data, reply *libbinder.Parcel) error {
		reply.WriteString(answer(ctx, data.ReadString()))
		return nil
	}))
}

func report(words ...string) string {
	director, err := servicemanager.GetService(context.Background(), directorName)
	if err != nil {
		log.Fatal(err)
	}
	word, err := exchange(director, strings.TrimSpace(strings.Join(words, " ")))
	if err != nil || word == crash {
		os.Exit(3)
	}
	return word
}

func component(class string) activity.ComponentName {
	return activity.ComponentName("test/." + class)
}

// playHost serves the named classes.
func playHost(classes []string) error {
	report("start")
	var services []activity.Service
	for _, class := range classes {
		services = append(services, reportingService(class))
	}
	report("end", fmt.Sprint(activity.Serve(context.Background(), services...)))
	return nil
}

func reportingService(class string) activity.Service {
	var life context.Context
	return activity.Service{
		Name: component(class),
		OnCreate: func(ctx context.Context) error {
			life = ctx
			if report("OnCreate", class) == fail {
				return errors.New("no\x1bdisk")
			}
			return nil
		},
		OnBind: func(_ context.Context, intent activity.Intent) (libbinder.Binder, error) {
			switch report("OnBind", class, intent.Data) {
			case fail:
				return nil, errors.New("not that")
			case giveNull:
				return nil, nil
			}
			return answering(func(ctx context.Context, question string) string { return tell(ctx, question, intent) }), nil
		},
		OnUnbind: func(_ context.Context, intent activity.Intent) bool {
			return report("OnUnbind", class, intent.Data) == askRebind
		},
		OnRebind: func(_ context.Context, intent activity.Intent) { report("OnRebind", class, intent.Data) },
		OnDestroy: func() {
			if life.Err() == nil {
				report("the service's context outlived it")
			}
			report("OnDestroy", class)
		},
	}
}

// tell answers a client's question about the service.
func tell(ctx context.Context, question string, intent activity.Intent) string {
	switch question {
	case "pids":
		return fmt.Sprint(libbinder.CallerFrom(ctx).PID, os.Getpid())
	case "dir":
		dir, _ := os.Getwd()
		return dir
	case "payload":
		var held parcel
		if _, err := intent.Payload.Get(&held); err != nil {
			return err.Error()
		}
		answer, _ := exchange(held.binder, "")
		return answer
	}
	return fmt.Sprint(intent, intent.Extras)
}

// parcel is a payload with a binder, or a file.
type parcel struct {
	binder libbinder.Binder
	file   *os.File
}

func (*parcel) ParcelableName() string { return "test.Parcel" }

func (v *parcel) WriteToParcel(p *libbinder.Parcel) {
	p.WriteNullableBinder(v.binder)
	p.WriteNullableParcelFileDescriptor(v.file)
}

func (v *parcel) ReadFromParcel(p *libbinder.Parcel) {
	v.binder, v.file = p.ReadNullableBinder(), p.ReadNullableParcelFileDescriptor()
}

// playClient binds to a class, as another uid if one follows, prints the
// outcome, and stays until it is killed.
func playClient(args []string) error {
	if len(args) > 1 {
		uid, _ := strconv.Atoi(args[1])
		if err := syscall.Setuid(uid); err != nil {
			return err
		}
	}
	binding, err := activity.BindService(context.Background(), activity.Intent{Component: component(args[0])}, activity.ServiceConnection{}, activity.BindAutoCreate)
	fmt.Println(err)
	_, _ = os.Stdin.Read(make([]byte, 1)) // It ends if the test does.
	if err != nil {
		return nil
	}
	return binding.Close()
}
