package bindertest_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/examples/deadlock/bank"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

var withBank = bindertest.WithAIDL("../../examples/deadlock/aidl")

// till passes money on, and refuses debts.
type till struct{}

func (till) Transfer(ctx context.Context, to bank.IBranch, amount int64) (int64, error) {
	return 100 - amount, to.Deposit(ctx, amount)
}

func (till) Deposit(_ context.Context, amount int64) error {
	if amount < 0 {
		return libbinder.Throw(libbinder.ExIllegalArgument, "no debts")
	}
	return nil
}

func newTill() libbinder.Binder { return bank.NewIBranchStub(till{}).AsBinder() }

var tillProgram = bindertest.Func("till", func([]string) error {
	return servicemanager.Serve(context.Background(), "north", newTill())
})

func onBothDevices(t *testing.T, test func(t *testing.T, dev *bindertest.Device)) {
	t.Run("mounted", func(t *testing.T) {
		dev := bindertest.New(t, withBank)
		dev.Start(tillProgram)
		test(t, dev)
	})
	t.Run("in process", func(t *testing.T) {
		dev := bindertest.NewInProcess(t, withBank)
		dev.Serve("north", newTill())
		test(t, dev)
	})
}

// outcomes deposits a number of times, and returns x for each failure.
func outcomes(t *testing.T, branch bank.IBranch, count int) (marks string) {
	for range count {
		if branch.Deposit(t.Context(), 1) != nil {
			marks += "x"
		} else {
			marks += "."
		}
	}
	return marks
}

func TestFaultsLookLikeLinuxFailures(t *testing.T) {
	onBothDevices(t, func(t *testing.T, dev *bindertest.Device) {
		trace := dev.Trace()
		for _, c := range []struct {
			do     string
			status libbinder.Status
			want   string
		}{
			{"dead", libbinder.ErrDeadObject, "DEAD_REPLY EINVAL"},
			{"failed", libbinder.ErrFailedTransaction, "FAILED_REPLY ENOMEM"},
			{"nospace", libbinder.ErrFailedTransaction, "FAILED_REPLY ENOSPC"},
			{"frozen", libbinder.ErrFailedTransaction, "FROZEN_REPLY "},
		} {
			north, rule := bank.AsIBranch(dev.Service("north")), "to=north,method=deposit,times=1,do="+c.do
			fault := dev.Fault(rule)
			if err := north.Deposit(t.Context(), 1); !errors.Is(err, c.status) || fault.Fired() != 1 {
				t.Errorf("%s: got %v after %d faults, want %v", c.do, err, fault.Fired(), c.status)
			}
			calls := trace.CallsTo("north")
			if last := calls[len(calls)-1]; last.Error+" "+last.Errno != c.want || last.Fault != rule {
				t.Errorf("%s: the trace has %+v", c.do, last)
			}
		}
		if got := outcomes(t, bank.AsIBranch(dev.Service("north")), 1); got != "." {
			t.Error("the service did not survive")
		}
	})
}

func TestFaultLimitsAndMatching(t *testing.T) {
	dev := bindertest.NewInProcess(t, withBank)
	dev.Serve("north", newTill())
	conn := dev.Serve("south", newTill())
	binder, err := servicemanager.NewClient(conn).WaitForService(t.Context(), "north")
	if err != nil {
		t.Fatal(err)
	}
	north := bank.AsIBranch(binder)
	for match, want := range map[string]string{
		"after=2,times=1":                  "..x..",
		"to=north,after=3":                 "...xx",
		"to=south":                         ".....",
		"from=south,times=2":               "xx...",
		"from=north":                       ".....",
		fmt.Sprint("from=", dev.PID(conn)): "xxxxx",
		"interface=IBranch,code=2":         "xxxxx",
		"interface=example.bank.IOther":    ".....",
		"method=transfer":                  ".....",
	} {
		fault := dev.Fault(match + ",do=failed")
		if got := outcomes(t, north, 5); got != want || fault.Fired() != strings.Count(want, "x") {
			t.Errorf("%s: got %s, and %d fired; want %s", match, got, fault.Fired(), want)
		}
		fault.Remove()
	}
	dev.Fault("to=manager,method=addService,do=dead")
	if err := dev.Client().AddService(t.Context(), "east", newTill()); !errors.Is(err, libbinder.ErrDeadObject) {
		t.Errorf("addService: %v", err)
	}
}

func TestSeedDecidesChance(t *testing.T) {
	run := func(seed uint64) string {
		dev := bindertest.NewInProcess(t, bindertest.WithSeed(seed))
		dev.Serve("north", newTill())
		dev.Fault("to=north,chance=25%,do=failed")
		return outcomes(t, bank.AsIBranch(dev.Service("north")), 400)
	}
	first := run(1)
	if failed := strings.Count(first, "x"); failed < 70 || failed > 130 || first != run(1) || first == run(2) {
		t.Errorf("%d of 400 failed, or the seed is not what decides", failed)
	}
}

func TestDelayHoldsTheCallBack(t *testing.T) {
	onBothDevices(t, func(t *testing.T, dev *bindertest.Device) {
		trace := dev.Trace()
		dev.Fault("to=north,do=delay:50ms")
		got := outcomes(t, bank.AsIBranch(dev.Service("north")), 1)
		if queued := trace.CallsTo("north")[0].Queued; got != "." || queued < 50*time.Millisecond {
			t.Errorf("got %s after %v", got, queued)
		}
	})
}

func TestKillEndsTheReceiverMidCall(t *testing.T) {
	dev := bindertest.New(t, withBank)
	server, trace := dev.Start(tillProgram), dev.Trace()
	dev.Fault("method=deposit,after=1,do=kill")
	if got := outcomes(t, bank.AsIBranch(dev.Service("north")), 2); got != ".x" {
		t.Errorf("got %s", got)
	}
	if err := server.Wait(); err == nil || !strings.Contains(err.Error(), "killed") {
		t.Errorf("the server ended with %v", err)
	}
	if last := trace.CallsTo("north")[1]; last.Error != "DEAD_REPLY" || last.To.TID == 0 {
		t.Errorf("the trace has %+v", last)
	}
	dev.Serve("own", newTill())
	if got := outcomes(t, bank.AsIBranch(dev.Service("own")), 1); got != "." {
		t.Error("a service in the test's own process was harmed")
	}
}

func TestTraceKnowsEarlierServicesAndNesting(t *testing.T) {
	onBothDevices(t, func(t *testing.T, dev *bindertest.Device) {
		north := bank.AsIBranch(dev.Service("north"))
		trace := dev.Trace()
		if _, err := north.Transfer(t.Context(), bank.NewIBranchStub(till{}), 30); err != nil || north.Deposit(t.Context(), -1) == nil {
			t.Fatal("the calls went wrong:", err)
		}
		calls := trace.Calls()
		var got []string
		for _, c := range calls {
			got = append(got, fmt.Sprintf("%s %s.%s%s %s %s", c.Service, c.Interface, c.Method, c.Args, c.Result, c.Error))
			if !c.Ended || c.Queued <= 0 || c.Served <= 0 || c.To.TID == 0 {
				t.Errorf("incomplete: %+v", c)
			}
		}
		want := []string{
			`north example.bank.IBranch.transfer{"to":{"handle":1},"amount":30} {"return":70} `,
			` example.bank.IBranch.deposit{"amount":30} {} `,
			`north example.bank.IBranch.deposit{"amount":-1} {"exception":{"type":"ILLEGAL_ARGUMENT","message":"no debts"}} EX_ILLEGAL_ARGUMENT`,
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Fatal(diff)
		}
		if calls[1].Parent != calls[0].ID || calls[1].To != calls[0].From {
			t.Errorf("%+v is not nested in %+v", calls[1], calls[0])
		}
	})
}

func TestTraceLeavesSensitiveDataOut(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	dev.Serve("vault", libbinder.NewObject("test.IVault", libbinder.HandlerFunc(func(_ context.Context, _ libbinder.Code, _, reply *libbinder.Parcel) error {
		reply.WriteNoException()
		reply.WriteInt32(0x77777777)
		return nil
	})))
	vault, trace := dev.Service("vault"), dev.Trace()
	for _, flags := range []libbinder.Flags{0, libbinder.FlagClearBuffer} {
		data := libbinder.NewRequest(vault, "test.IVault")
		data.WriteInt32(0x77777777)
		reply, err := libbinder.Call(t.Context(), vault, 1, data, flags)
		if err != nil {
			t.Fatal(err)
		}
		reply.Release()
	}
	path := filepath.Join(t.TempDir(), "calls.jsonl")
	trace.Save(path)
	text, err := os.ReadFile(path)
	if err != nil || strings.Count(string(text), `77777777"`) != 2 || strings.Count(string(text), `"data"`) != 2 || strings.Count(string(text), `"redacted":true`) != 2 {
		t.Errorf("want one exchange shown and one not: %v\n%s", err, text)
	}
}

func TestNamesAreLearnedAtEveryLevel(t *testing.T) {
	for _, api := range []libbinder.API{libbinder.API26, libbinder.API29, libbinder.API30, libbinder.API31, libbinder.API35b, libbinder.API35, libbinder.API36} {
		dev := bindertest.NewInProcess(t, bindertest.WithAPI(api))
		trace := dev.Trace()
		dev.Serve("north", newTill())
		outcomes(t, bank.AsIBranch(dev.Service("north")), 1)
		if calls := trace.CallsTo("manager"); len(trace.CallsTo("north")) != 1 || string(calls[len(calls)-1].Result) != `{"return":{"handle":1}}` {
			t.Errorf("API %v: %+v", api, trace.Calls())
		}
	}
}

func TestFaultsAnswerInTheServicesPlace(t *testing.T) {
	onBothDevices(t, func(t *testing.T, dev *bindertest.Device) {
		trace, north := dev.Trace(), bank.AsIBranch(dev.Service("north"))
		for do, want := range map[string]struct {
			err    error
			traced string
		}{
			"throw:EX_SECURITY":           {libbinder.ExSecurity, "EX_SECURITY"},
			"throw:EX_SERVICE_SPECIFIC:5": {libbinder.ExServiceSpecific, "EX_SERVICE_SPECIFIC"},
			"status:BAD_VALUE":            {libbinder.ErrBadValue, "BAD_VALUE"},
			"status:-5":                   {libbinder.Status(-5), "status -5"},
		} {
			fault := dev.Fault("to=north,do=" + do)
			err := north.Deposit(t.Context(), -1) // The service itself would throw EX_ILLEGAL_ARGUMENT.
			fault.Remove()
			calls := trace.CallsTo("north")
			if last := calls[len(calls)-1]; !errors.Is(err, want.err) || last.Error != want.traced || last.Fault == "" {
				t.Errorf("%s: got %v, and the trace has %v", do, err, last)
			}
		}
	})
}

func TestThrowSpeaksTheCallersDialect(t *testing.T) {
	for _, api := range []libbinder.API{libbinder.API26, libbinder.API28, libbinder.API29, libbinder.API36} {
		dev := bindertest.NewInProcess(t, bindertest.WithAPI(api))
		dev.Serve("north", newTill())
		north := dev.Service("north")
		fault := dev.Fault("to=north,do=throw:EX_SERVICE_SPECIFIC:5")
		// INTERFACE has no place for an exception.
		if descriptor, err := north.Descriptor(t.Context()); descriptor != bank.IBranchDescriptor || fault.Fired() != 0 {
			t.Errorf("API %v: the descriptor is %q: %v", api, descriptor, err)
		}
		err := bank.AsIBranch(north).Deposit(t.Context(), 1)
		if e, thrown := errors.AsType[*libbinder.Exception](err); !thrown || e.ServiceCode != 5 {
			t.Errorf("API %v: got %v", api, err)
		}
	}
}
