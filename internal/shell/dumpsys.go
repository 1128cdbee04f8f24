package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// Dumpsys is one run of dumpsys.
type Dumpsys struct {
	Tool
	Device   string        // its path, to find the driver's logs by
	Timeout  time.Duration // for each service
	Priority string        // CRITICAL, HIGH, NORMAL, or "" for all
	// What to print of each service. With none of them, it is Dump.
	PID, Stability, Threads, Clients, Dump bool

	Proto    bool
	ListOnly bool
	JSON     bool // for ListOnly
	Skip     bool // the arguments are services to leave out
}

var priorities = map[string]servicemanager.DumpPriority{
	"":         servicemanager.DumpAll,
	"CRITICAL": servicemanager.DumpCritical,
	"HIGH":     servicemanager.DumpHigh,
	"NORMAL":   servicemanager.DumpNormal,
}

// Validate returns a [UsageError] if the settings and arguments do not go together.
func (d Dumpsys) Validate(args []string) error {
	switch _, known := priorities[d.Priority]; {
	case !known:
		return usagef("unknown priority %q: use CRITICAL, HIGH or NORMAL", d.Priority)
	case d.Timeout <= 0:
		return usagef("the timeout must be above 0")
	case d.Skip && len(args) == 0:
		return usagef("--skip needs the names of services")
	case d.ListOnly && len(args) > 0:
		return usagef("-l takes no service")
	case d.Bind && (d.Skip || len(args) == 0):
		return usagef("--bind needs a component or an action to dump")
	case d.JSON && !d.ListOnly:
		return usagef("--json goes with -l")
	}
	return nil
}

// Run dumps the service that args name, with the rest as its arguments, or
// else all services. Trouble with a service is printed, and is no error.
func (d Dumpsys) Run(ctx context.Context, args []string) error {
	d.Dump = d.Dump || !d.PID && !d.Stability && !d.Threads && !d.Clients
	if len(args) > 0 && !d.Skip {
		return d.dumpService(ctx, args[0], args[1:], false)
	}
	names, err := d.names(ctx)
	if err != nil {
		return err
	}
	skipped := strings.Split(strings.Join(args, ","), ",")
	framed := len(names) > 1
	if framed || d.ListOnly {
		if err := d.printRunning(ctx, names, skipped); err != nil || d.ListOnly {
			return err
		}
	}
	for _, name := range names {
		if !slices.Contains(skipped, name) {
			if err := d.dumpService(ctx, name, d.defaultArgs(), framed); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d Dumpsys) names(ctx context.Context) ([]string, error) {
	names, err := d.Manager.ListByPriority(ctx, priorities[d.Priority])
	if err != nil || !d.Proto {
		return names, err
	}
	able, err := d.Manager.ListByPriority(ctx, servicemanager.DumpProto)
	return slices.DeleteFunc(names, func(name string) bool { return !slices.Contains(able, name) }), err
}

func (d Dumpsys) defaultArgs() (args []string) {
	if d.Priority != "" {
		args = append(args, "--dump-priority", d.Priority)
	}
	if d.Priority == "" || d.Priority == "NORMAL" {
		args = append(args, "-a")
	}
	if d.Proto {
		args = append(args, "--proto")
	}
	return args
}

func (d Dumpsys) printRunning(ctx context.Context, names, skipped []string) error {
	type row struct {
		Name string `json:"name"`
	}
	var rows []row
	text := "Currently running services:\n"
	for _, name := range names {
		service, err := d.Manager.CheckService(ctx, name)
		if err != nil {
			continue
		}
		service.Release()
		rows = append(rows, row{name})
		text += "  " + Escape(name)
		if slices.Contains(skipped, name) {
			text += " (skipped)"
		}
		text += "\n"
	}
	if d.JSON {
		return writeJSON(d.Out, rows)
	}
	_, err := io.WriteString(d.Out, text)
	return err
}

func (d Dumpsys) dumpService(ctx context.Context, name string, args []string, framed bool) error {
	service, err := d.lookUp(ctx, name)
	name = Escape(name)
	if errors.Is(err, servicemanager.ErrNotFound) {
		fmt.Fprintln(d.ErrOut, "Can't find service:", name)
		return nil
	}
	if err != nil {
		return err
	}
	defer service.Release()
	if framed {
		level := ""
		if d.Priority == "CRITICAL" || d.Priority == "HIGH" {
			level = d.Priority + " "
		}
		fmt.Fprintf(d.Out, "%s\nDUMP OF SERVICE %s%s:\n", strings.Repeat("-", 79), level, name)
	}
	start := time.Now()
	d.printSections(ctx, name, service, args)
	if framed {
		_, err = fmt.Fprintf(d.Out, "--------- %.3fs was the duration of dumpsys %s, ending at: %s\n",
			time.Since(start).Seconds(), name, time.Now().Format(time.DateTime))
	}
	return err
}

func (d Dumpsys) printSections(ctx context.Context, name string, service libbinder.Binder, args []string) {
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	sections := []struct {
		wanted bool
		doing  string
		print  func(context.Context, libbinder.Binder) error
	}{
		{d.PID, "dumping PID", d.printPID},
		{d.Stability, "dumping stability", d.printStability},
		{d.Threads, "dumping thread info", d.printThreads},
		{d.Clients, "dumping clients info", d.printClients},
		{d.Dump, "dumping", func(ctx context.Context, b libbinder.Binder) error { return d.printDump(ctx, b, args) }},
	}
	for _, section := range sections {
		if !section.wanted {
			continue
		}
		err := section.print(ctx, service)
		if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
			fmt.Fprintf(d.Out, "\n*** SERVICE '%s' DUMP TIMEOUT (%dms) EXPIRED ***\n\n", name, d.Timeout.Milliseconds())
			return
		}
		if status, ok := errors.AsType[libbinder.Status](err); ok {
			err = errors.New(status.Name())
		}
		if err != nil {
			fmt.Fprintf(d.ErrOut, "Error with service '%s' while %s: %v\n", name, section.doing, err)
		}
	}
}

func (d Dumpsys) printPID(ctx context.Context, service libbinder.Binder) error {
	pid, err := libbinder.DebugPID(ctx, service)
	if err != nil {
		return err
	}
	if d.Stability || d.Threads || d.Clients || d.Dump {
		fmt.Fprint(d.Out, "Service host process PID: ")
	}
	_, err = fmt.Fprintln(d.Out, pid)
	return err
}

func (d Dumpsys) printStability(_ context.Context, service libbinder.Binder) error {
	level := service.Stability()
	if service == d.Manager.Conn().ContextManager() {
		level = libbinder.StabilitySystem // The manager counts as the caller's own kind.
	}
	_, err := fmt.Fprintln(d.Out, "Stability:", level)
	return err
}

// printDump has the service write to a pipe, which can be given up on.
func (d Dumpsys) printDump(ctx context.Context, service libbinder.Binder, args []string) error {
	return relay(ctx, d.Out, d.Terminal, func(w *os.File) error { return libbinder.Dump(ctx, service, w, args...) })
}

// dumpPipe differs from [os.Pipe] in that the service's end blocks, as C code expects.
func dumpPipe() (r, w *os.File, err error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return nil, nil, err
	}
	_ = unix.SetNonblock(ends[0], true) // If this fails, so does setting a deadline.
	return os.NewFile(uintptr(ends[0]), "dump"), os.NewFile(uintptr(ends[1]), "dump"), nil
}
