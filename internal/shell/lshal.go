package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
)

// Lshal lists and debugs HIDL services.
type Lshal struct {
	Manager  *hidl.Client
	Out      io.Writer
	Terminal bool          // Out is one, so a service's text is escaped
	Timeout  time.Duration // for each service
	JSON     bool
	Ping     bool // ask each service whether it answers, which makes us its client
}

// halRow is a service under one of its interfaces.
type halRow struct {
	Interface string  `json:"interface"`
	Instance  string  `json:"instance"`
	Transport string  `json:"transport"` // by which it is served or was loaded
	Declared  bool    `json:"declared"`
	PID       int     `json:"pid,omitempty"`
	Process   string  `json:"process,omitempty"`
	Clients   []int32 `json:"passthroughClients,omitempty"`
	Status    string  `json:"status,omitempty"`
}

// List prints the services whose names contain one of the words, or else all.
func (l Lshal) List(ctx context.Context, words []string) error {
	infos, err := askManager(ctx, l, hidlwire.DebugDump, hidlwire.None{})
	if err != nil {
		return err
	}
	var rows []halRow
	for _, info := range infos {
		name := hidlwire.Instance{FQName: info.FQName, Name: info.Name}
		wanted := len(words) == 0 || slices.ContainsFunc(words, func(w string) bool { return strings.Contains(name.String(), w) })
		// Every service is an IBase, so that name only says which came last.
		if !wanted || info.FQName == hidlwire.Base || info.PID < 0 && len(info.ClientPIDs) == 0 {
			continue
		}
		transport, err := askManager(ctx, l, hidlwire.GetTransport, name)
		if err != nil {
			return err
		}
		rows = append(rows, newHALRow(info, transport))
	}
	if l.Ping {
		l.pingAll(ctx, rows)
	}
	if l.JSON {
		return writeJSON(l.Out, rows)
	}
	return l.writeTable(rows)
}

func askManager[In, Out any](ctx context.Context, l Lshal, m hidlwire.Method[In, Out], in In) (Out, error) {
	const patience = 10 * time.Second // l.Timeout is for services
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	out, err := hwbinder.Method[In, Out](m).Call(ctx, l.Manager.Conn().ContextManager(), in)
	switch {
	case errors.Is(err, libbinder.ErrDeadObject):
		err = fmt.Errorf("%w: use `binderfuse run --android`, or start `binderfuse hwservicemanager`", hidl.ErrNoManager)
	case err != nil:
		err = fmt.Errorf("asking the HIDL manager: %w", err)
	}
	return out, err
}

func newHALRow(info hidlwire.InstanceDebugInfo, declared hidlwire.Transport) halRow {
	row := halRow{
		Interface: info.FQName, Instance: info.Name, Transport: "passthrough",
		Declared: declared != hidlwire.Undeclared, Clients: info.ClientPIDs,
	}
	if info.PID >= 0 {
		row.Transport, row.PID, row.Process = "hwbinder", int(info.PID), programOf(int(info.PID))
	}
	return row
}

// programOf returns the first word of a process's command line, or "".
func programOf(pid int) string {
	line, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	program, _, _ := strings.Cut(string(line), "\x00")
	return program[strings.LastIndexByte(program, '/')+1:]
}

// pingAll asks several at once, so that stuck services do not add up their timeouts.
func (l Lshal) pingAll(ctx context.Context, rows []halRow) {
	var pings sync.WaitGroup
	turns := make(chan struct{}, 16)
	for i, row := range rows {
		if row.Transport == "hwbinder" {
			turns <- struct{}{}
			pings.Go(func() {
				rows[i].Status = l.status(ctx, row)
				<-turns
			})
		}
	}
	pings.Wait()
}

func (l Lshal) status(ctx context.Context, row halRow) string {
	ctx, cancel := context.WithTimeout(ctx, l.Timeout)
	defer cancel()
	service, err := l.Manager.CheckService(ctx, row.Interface, row.Instance)
	if err == nil {
		defer service.Release()
		err = hwbinder.Ping(ctx, service)
	}
	switch {
	case err == nil:
		return "alive"
	case errors.Is(err, context.DeadlineExceeded):
		return "silent"
	case errors.Is(err, libbinder.ErrDeadObject), errors.Is(err, hidl.ErrNotFound):
		return "gone"
	}
	return "failing"
}

func (l Lshal) writeTable(rows []halRow) error {
	table := tabwriter.NewWriter(l.Out, 0, 0, 2, ' ', 0)
	line := func(name, transport, declared, status, server string) {
		if l.Ping {
			declared += "\t" + status
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", name, transport, declared, server)
	}
	line("SERVICE", "TRANSPORT", "DECLARED", "STATUS", "PROCESS")
	for _, row := range rows {
		declared := "no"
		if row.Declared {
			declared = "yes"
		}
		line(Escape(row.Interface+"/"+row.Instance), row.Transport, declared, row.Status, row.processes())
	}
	return table.Flush()
}

func (row halRow) processes() string {
	if row.Transport == "hwbinder" {
		return strings.TrimSpace(strconv.Itoa(row.PID) + " " + Escape(row.Process))
	}
	return "loaded by " + strings.Trim(fmt.Sprint(row.Clients), "[]")
}

// Debug has a service write about itself.
func (l Lshal) Debug(ctx context.Context, name string, options []string) error {
	descriptor, instance, err := hidl.SplitName(name)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, l.Timeout)
	defer cancel()
	service, err := l.Manager.CheckService(ctx, descriptor, instance)
	if err == nil {
		defer service.Release()
		err = relay(ctx, l.Out, l.Terminal, func(w *os.File) error { return hwbinder.Debug(ctx, service, w, options...) })
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("%s has not finished within %v", Escape(name), l.Timeout)
	}
	return err
}

// Wait waits until each service is registered, and starts none.
func (l Lshal) Wait(ctx context.Context, names []string) error {
	if l.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, l.Timeout)
		defer cancel()
	}
	for _, name := range names {
		descriptor, instance, err := hidl.SplitName(name)
		if err == nil {
			err = l.Manager.WaitUntilRegistered(ctx, descriptor, instance)
		}
		if errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, hidl.ErrNoManager) {
			return fmt.Errorf("%s was not registered within %v", Escape(name), l.Timeout)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
