package daemon

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// These are the clients that a ptrace stop could harm.

// confine gives a thread a seccomp filter with a verdict for one system call.
func confine(task *rawbinder.Task, number int, verdict uint32) {
	instruction := func(code, jumpIfFalse, operand uint32) []uint32 { return []uint32{code | jumpIfFalse<<24, operand} }
	var filter []uint32
	filter = append(filter, instruction(unix.BPF_LD|unix.BPF_W|unix.BPF_ABS, 0, 0)...)
	filter = append(filter, instruction(unix.BPF_JMP|unix.BPF_JEQ|unix.BPF_K, 1, uint32(number))...)
	filter = append(filter, instruction(unix.BPF_RET|unix.BPF_K, 0, verdict)...)
	filter = append(filter, instruction(unix.BPF_RET|unix.BPF_K, 0, unix.SECCOMP_RET_ALLOW)...)
	at := task.Put(rawbinder.U32(filter...))
	program := task.Put(rawbinder.U32(uint32(len(filter)/2), 0, uint32(at), uint32(at>>32)))
	task.Must(unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1)
	task.Must(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uint64(program))
}

// underFilter leads to an inner `binderfuse run` that has a filter itself, so that
// not even root's may suspend a client's. The filter refuses one system call.
func underFilter(t *testing.T, refused string, flags ...string) []string {
	binary, err := testenv.Binary()
	must(t, err)
	refuse := testenv.BuildC(t, "-DREFUSED=SYS_"+refused, "testdata/refuse.c")
	return append([]string{refuse, binary, "run", "--no-servicemanager"}, append(flags, "--")...)
}

func TestAJailedReceiver(t *testing.T) {
	for name, c := range map[string]struct {
		flags     []string
		delivered bool
	}{
		"FUSE":            {[]string{"--transport=fuse"}, false},
		"FUSE debuggable": {[]string{"--transport=fuse", "--debuggable"}, true},
		"seccomp":         {[]string{overSeccomp}, true},
	} {
		t.Run(name, func(t *testing.T) {
			if !testenv.Inside() {
				testenv.RequireRun(t, c.flags...)
				output := testenv.OutputUnder(t, underFilter(t, "acct", c.flags...)...)
				if named := strings.Contains(output, "binderfuse run --debuggable"); named == c.delivered {
					t.Errorf("the log names the flag: %t\n%s", named, output)
				}
				return
			}
			server, client := pair(t, "/dev/binder")
			confine(server.Task, unix.SYS_MMAP, unix.SECCOMP_RET_KILL_PROCESS)
			client.Write(rawbinder.Oneway(0, rawbinder.FD(client.NewFile("gift"))), rawbinder.Oneway(0))
			first := server.Payload(wantWord(t, server.Read(), uapi.BRTransaction))
			if delivered := len(first.Data) > 0; delivered != c.delivered {
				t.Fatalf("delivered: %t", delivered)
			}
			if c.delivered {
				wantText(t, server.FileName(first.File(0).FD), "gift")
			}
			server.Greet() // It lives.
		})
	}
}

// Docker's default profile refuses it.
func TestDescriptorsWithoutPidfdGetfd(t *testing.T) {
	for _, transport := range []string{"--transport=fuse", overSeccomp} {
		t.Run(transport, func(t *testing.T) {
			if !testenv.Inside() {
				testenv.RequireRun(t, transport)
				testenv.OutputUnder(t, underFilter(t, "pidfd_getfd", transport)...)
				return
			}
			server, client := pair(t, "/dev/binder")
			there, back := client.NewFile("there"), server.NewFile("back")
			before := client.FDs()
			// The caller is held while its descriptor is taken, and must then go back to sleep.
			call := rawbinder.Call(0, rawbinder.FD(there)).With(uapi.TFAcceptFDs)
			calling := client.BeginExchange(rawbinder.Exchange{Write: []rawbinder.Command{call}, ReadSize: rawbinder.ReadSize})
			got := server.Payload(wantWord(t, server.Read(), uapi.BRTransaction)).File(0).FD
			wantText(t, server.FileName(got), "there")
			rawbinder.FindLogs("/dev/binder").AwaitAsleep(client.Task)
			if client.Idle() || !slices.Equal(client.FDs(), before) {
				t.Fatalf("the caller has returned (%t), or has %v in place of %v", client.Idle(), client.FDs(), before)
			}
			server.Write(rawbinder.Reply(rawbinder.FD(back)))
			wantText(t, client.FileName(client.Payload(wantWord(t, calling(), uapi.BRReply)).File(0).FD), "back")
		})
	}
}

// Docker's profile refused it before version 23.
func TestCallsWithoutProcessVMReadv(t *testing.T) {
	if !testenv.Inside() {
		testenv.RequireRun(t, overSeccomp)
		testenv.OutputUnder(t, underFilter(t, "process_vm_readv", overSeccomp)...)
		return
	}
	server, client := pair(t, "/dev/binder")
	client.Write(rawbinder.Oneway(0, rawbinder.Bytes("a call")))
	if call := wantWord(t, server.Read(), uapi.BRTransaction); call.Txn.DataSize != 6 {
		t.Errorf("got %+v", call.Txn)
	}
	if errno := client.IoctlAt(uapi.IoctlWriteRead, rawbinder.BadAddr); errno != unix.EFAULT {
		t.Errorf("a bad pointer gave %v", errno)
	}
}

func TestASanitizedReceiver(t *testing.T) {
	for name, c := range map[string]struct {
		flags    []string
		warnings int
	}{"plain": {nil, 1}, "debuggable": {[]string{"--debuggable"}, 0}} {
		t.Run(name, func(t *testing.T) {
			if !testenv.Inside() {
				output := testenv.OutputInside(t, append(c.flags, "--transport=fuse", "--no-servicemanager")...)
				if got := strings.Count(output, "LeakSanitizer"); got != c.warnings {
					t.Errorf("%d warnings, want %d:\n%s", got, c.warnings, output)
				}
				return
			}
			server, client := pair(t, "/dev/binder")
			const allocatorSpace = 0x6000_0000_0000 // where LeakSanitizer keeps its heap
			server.Must(unix.SYS_MMAP, allocatorSpace, 4096, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_FIXED_NOREPLACE, ^uint64(0), 0)
			for range 3 {
				client.Write(rawbinder.Oneway(0, rawbinder.FD(client.NewFile("gift"))))
				call := wantWord(t, server.Read(), uapi.BRTransaction)
				wantText(t, server.FileName(server.Payload(call).File(0).FD), "gift")
				server.Write(rawbinder.Free(call.Txn.Data))
			}
		})
	}
}
