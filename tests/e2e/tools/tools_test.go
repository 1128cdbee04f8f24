// Package tools tests the commands that use a device rather than serve one:
// service, dumpsys and servicemanager.
package tools

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestMain(m *testing.M) {
	status := bindertest.Run(m)
	testenv.Cleanup()
	os.Exit(status)
}

func TestScripts(t *testing.T) {
	binary, err := testenv.Binary()
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir:      "testdata",
		Deadline: time.Now().Add(testenv.LongPatience),
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", filepath.Dir(binary)+":"+env.Getenv("PATH"))
			env.Setenv("PID", strconv.Itoa(os.Getpid()))
			env.Values["t"] = env.T()
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"device": device, "add": add, "status": testenv.ScriptStatus[*testscript.TestScript]},
	})
}

// device [bare] gives the script a device, with a manager unless it is bare.
func device(ts *testscript.TestScript, _ bool, args []string) {
	var options []bindertest.Option
	if len(args) > 0 {
		options = append(options, bindertest.WithoutManager())
	}
	t := ts.Value("t").(testing.TB)
	dev := bindertest.New(t, options...)
	for _, variable := range dev.Env() {
		name, value, _ := strings.Cut(variable, "=")
		ts.Setenv(name, value)
	}
}

// add NAME [PRIORITY [API]] registers a probe. The name may have Go's escapes.
func add(ts *testscript.TestScript, _ bool, args []string) {
	args = append(args, []string{"", "8", "36"}[len(args):]...)
	name, err := strconv.Unquote(`"` + args[0] + `"`)
	ts.Check(err)
	priority, err := strconv.Atoi(args[1])
	ts.Check(err)
	api, err := libbinder.ParseAPI(args[2])
	ts.Check(err)
	conn, err := libbinder.Open(libbinder.Options{Path: ts.Getenv(libbinder.EnvDevice), Dialect: libbinder.Dialect{API: api}})
	ts.Check(err)
	ts.Defer(func() { conn.Close() })
	ts.Check(servicemanager.NewClient(conn).AddService(context.Background(), name,
		libbinder.NewObject("test."+name, probe("test."+name)), servicemanager.WithDumpPriority(servicemanager.DumpPriority(priority))))
}

// probe is a service that shows what it was sent.
type probe string

func (p probe) OnTransact(_ context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	data.EnforceInterface(string(p))
	switch code {
	case 1: // the arguments
		reply.WriteRaw(data.Bytes()[data.Position():])
	case 2: // what a descriptor holds
		file := data.ReadFileDescriptor()
		defer file.Close()
		content, err := io.ReadAll(file)
		reply.WriteRaw(content)
		return err
	case 3:
		reply.WriteBinder(libbinder.NewObject("other", nil))
	default:
		return libbinder.ErrUnknownTransaction
	}
	return nil
}

func (probe) Dump(ctx context.Context, w io.Writer, args []string) error {
	fmt.Fprintln(w, "arguments:", args)
	switch strings.Join(args, " ") {
	case "hang":
		<-ctx.Done()
	case "refuse":
		return libbinder.ErrPermissionDenied
	}
	return nil
}
