package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/binderfuse/binderfuse/libbinder"
)

// The registry's methods, as in peer.c.
const (
	codeRegister libbinder.Code = iota + 1
	codeLookUp
	codeKeep
)

// A session is one turn of one contender, in a process of its own.
type session struct {
	Peer       []string // the program at both ends
	Device     string
	Jobs       []job
	Bystanders int
	Idle       time.Duration // for how long to watch the daemon afterwards
}

// A job is a number of calls that each of some pairs makes.
type job struct {
	Size, Calls, Pairs int
	Kind               jobKind
}

// A jobKind says what each call of a job is, as in peer.c.
type jobKind int

const (
	roundTrip jobKind = iota
	onewayCall
	withDescriptor
	unrelatedOpen // of a file, and its close
)

func (j job) String() string {
	switch {
	case j.Kind == unrelatedOpen:
		return "open"
	case j.Kind == withDescriptor:
		return fmt.Sprint(j.Size, " B and a descriptor")
	case j.Pairs > 1:
		return fmt.Sprintf("%d B × %d pairs", j.Size, j.Pairs)
	}
	return fmt.Sprint(j.Size, " B")
}

type figures struct {
	P50, P99 time.Duration
	Rate     float64
	Switches float64 // the whole machine's context switches, for each call
}

type result struct {
	Figures []figures
	Daemon  usage
}

func runSession(args []string) error {
	var s session
	if err := json.Unmarshal([]byte(args[0]), &s); err != nil {
		return err
	}
	var c cast
	defer c.dismiss()
	if err := c.assemble(s); err != nil {
		return err
	}
	var r result
	for _, j := range s.Jobs {
		warmUp := j
		warmUp.Calls = j.Calls/10 + 1
		if _, err := c.measure(warmUp); err != nil {
			return err
		}
		f, err := c.measure(j)
		if err != nil {
			return err
		}
		r.Figures = append(r.Figures, f)
	}
	r.Daemon = watchDaemon(s.Idle)
	return json.NewEncoder(os.Stdout).Encode(r)
}

// A cast is the peers of a session.
type cast struct {
	all     []*exec.Cmd
	clients []peer
}

type peer struct {
	in  io.Writer
	out *bufio.Reader
}

func (c *cast) assemble(s session) error {
	if s.Device != "socket" {
		if err := serveRegistry(s.Device); err != nil {
			return err
		}
	}
	for i := range s.Bystanders {
		if _, err := c.start(s, "bystander", i, nil); err != nil {
			return err
		}
	}
	for i := range slices.MaxFunc(s.Jobs, func(a, b job) int { return a.Pairs - b.Pairs }).Pairs {
		ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		if _, err := c.start(s, "server", i, os.NewFile(uintptr(ends[0]), "socket")); err != nil {
			return err
		}
		client, err := c.start(s, "client", i, os.NewFile(uintptr(ends[1]), "socket"))
		if err != nil {
			return err
		}
		c.clients = append(c.clients, client)
	}
	return nil
}

func (c *cast) start(s session, role string, number int, socket *os.File) (p peer, err error) {
	defer socket.Close()
	cmd := exec.Command(s.Peer[0], slices.Concat(s.Peer[1:], []string{role, s.Device, strconv.Itoa(number)})...)
	cmd.Stderr, cmd.ExtraFiles = os.Stderr, []*os.File{socket}
	p.in, err = cmd.StdinPipe()
	if err != nil {
		return p, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return p, err
	}
	if err := cmd.Start(); err != nil {
		return p, err
	}
	c.all, p.out = append(c.all, cmd), bufio.NewReader(out)
	_, err = p.out.ReadString('\n')
	return p, err
}

func (c *cast) dismiss() {
	for _, cmd := range slices.Backward(c.all) {
		_ = cmd.Process.Kill() // One that has ended early has said why.
		_ = cmd.Wait()
	}
}

func (c *cast) measure(j job) (figures, error) {
	start, switchesBefore := time.Now(), contextSwitches()
	for _, client := range c.clients[:j.Pairs] {
		fmt.Fprintln(client.in, j.Size, j.Calls, j.Kind)
	}
	var lines []string
	for _, client := range c.clients[:j.Pairs] {
		line, err := client.out.ReadString('\n')
		if err != nil {
			return figures{}, fmt.Errorf("a client gave up: %w", err)
		}
		lines = append(lines, line)
	}
	elapsed, switches := time.Since(start), contextSwitches()-switchesBefore
	var times []time.Duration
	for _, word := range strings.Fields(strings.Join(lines, "")) {
		nanoseconds, _ := strconv.Atoi(word)
		times = append(times, time.Duration(nanoseconds))
	}
	calls := float64(len(times))
	return figures{percentile(times, 50), percentile(times, 99), calls / elapsed.Seconds(), float64(switches) / calls}, nil
}

// serveRegistry is a context manager that introduces peers by number.
func serveRegistry(device string) error {
	conn, err := libbinder.Open(libbinder.Options{Path: device})
	if err != nil {
		return err
	}
	var mu sync.Mutex
	var kept []libbinder.Binder
	servers := map[int32]libbinder.Binder{}
	return conn.BecomeContextManager(libbinder.NewObject("bench.Registry", libbinder.HandlerFunc(
		func(_ context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
			mu.Lock()
			defer mu.Unlock()
			switch number := data.ReadInt32(); code {
			case codeRegister:
				servers[number] = data.ReadBinder()
			case codeLookUp:
				reply.WriteBinder(servers[number])
			case codeKeep:
				for range number {
					kept = append(kept, data.ReadBinder())
				}
			}
			return data.Err()
		})))
}
