package prefix

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// Real-time signals queue, so a second one cannot hide, and the lowest is delivered first.
const queued, barrier = unix.Signal(40), unix.Signal(41)

// A row returns what the command and its parent saw.
type row struct {
	name    string
	observe func(t *testing.T, p prefix) string
	// want is a part of the result, which shows that the row observed something.
	want string
}

// inUserNamespace has the rows that differ for an ordinary user on FUSE, as docs/commands.md says.
var inUserNamespace = map[string]func(underEnv string) string{
	"the devices": func(list string) string {
		list = regexp.MustCompile(`/dev/ptmx .*\n`).ReplaceAllString(list, "") // It is a link.
		return regexp.MustCompile(`[ug]id=\d+`).ReplaceAllStringFunc(list, func(id string) string {
			if id == fmt.Sprint("uid=", os.Getuid()) || id == fmt.Sprint("gid=", os.Getgid()) {
				return id
			}
			return id[:len("uid=")] + "65534"
		})
	},
	"a new terminal's name": func(name string) string {
		if unix.Access("/dev/pts/ptmx", unix.R_OK|unix.W_OK) == nil {
			return name
		}
		return strings.Replace(name, "/dev/", "/dev/.binderfuse/host/", 1)
	},
}

func TestRunIsLikeEnv(t *testing.T) {
	probe := buildProbe(t)
	for _, r := range append(signalRows(probe), append(stopRows(probe), surroundingRows(probe)...)...) {
		t.Run(r.name, func(t *testing.T) {
			t.Parallel()
			want := r.observe(t, prefix{"env"})
			if !strings.Contains(want, r.want) {
				t.Fatalf("under env: got %q, want %q in it", want, r.want)
			}
			for _, transport := range transports {
				t.Run(transport, func(t *testing.T) {
					want := want
					if change := inUserNamespace[r.name]; change != nil && transport == "fuse" && !testenv.Capable(unix.CAP_SYS_ADMIN) {
						want = change(want)
					}
					if got := r.observe(t, runPrefix(t, transport)); got != want {
						t.Errorf("got %q, want %q", got, want)
					}
				})
			}
		})
	}
}

// heard sends each signal, and returns those that the probe got.
func heard(j job, send func(unix.Signal), signals ...unix.Signal) string {
	var got []string
	j.await("ready")
	for _, signal := range signals {
		send(signal)
		got = append(got, j.line())
		j.signal(barrier) // It follows the way that a second copy would have taken.
		for line := j.line(); line != fmt.Sprint(int(barrier)); line = j.line() {
			got = append(got, line)
		}
	}
	return strings.Join(got, " ")
}

func signalRows(probe string) []row {
	signals := []unix.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGABRT, unix.SIGUSR1, unix.SIGPIPE, unix.SIGTERM, unix.SIGCONT, queued}
	const numbers = "1 2 3 6 10 13 15 18 40"
	return []row{
		{"signals for the process", func(t *testing.T, p prefix) string {
			j := p.start(t, probe)
			return heard(j, j.signal, signals...)
		}, numbers},
		{"signals for the group", func(t *testing.T, p prefix) string {
			j := p.start(t, probe)
			return heard(j, j.signalGroup, signals...)
		}, numbers},
		{"signals for a group that the command made", func(t *testing.T, p prefix) string {
			j := p.start(t, probe, "signals", "leader")
			return heard(j, j.signalGroup, signals...)
		}, numbers},
		{"signals after run has lost its witness", func(t *testing.T, p prefix) string {
			j := p.start(t, probe)
			j.await("ready")
			killChildren(t, j.pid, "signal-witness")
			j.signal(queued)
			j.signal(barrier)
			return j.line() + " " + j.line()
		}, "40 41"},
		{"a signal that kills the group", func(t *testing.T, p prefix) string {
			j := p.start(t, "sh", "-c", "echo ready; exec sleep 1000")
			j.await("ready")
			j.signalGroup(unix.SIGTERM)
			return j.change()
		}, "killed by SIGTERM"},
		{"ignored signals", func(t *testing.T, p prefix) string {
			return p.script(t, `trap '' HUP INT QUIT USR1 PIPE TERM TSTP TTIN; "$@" grep SigIgn /proc/self/status`)
		}, "0000000000185207"},
		{"no other signal is ignored or blocked", func(t *testing.T, p prefix) string {
			return p.script(t, `"$@" grep -E 'Sig(Ign|Blk)' /proc/self/status`)
		}, "SigIgn"},
		{"an ignored signal that the command takes up", func(t *testing.T, p prefix) string {
			j := append(prefix{"bash", "-c", `trap '' HUP; exec "$@"`, "bash"}, p...).start(t, probe)
			return heard(j, j.signal, unix.SIGHUP)
		}, "1"},
	}
}

func stopRows(probe string) []row {
	stopsItself := func(signal string, toGroup bool) func(*testing.T, prefix) string {
		return func(t *testing.T, p prefix) string {
			j := p.start(t, "sh", "-c", "for i in 1 2 3; do kill -"+signal+" $$; echo continued; done; exit 4")
			var seen []string
			for range 3 {
				seen = append(seen, j.change())
				if toGroup {
					j.signalGroup(unix.SIGCONT)
				} else {
					j.signal(unix.SIGCONT)
				}
				seen = append(seen, j.line())
			}
			return strings.Join(append(seen, j.change()), ", ")
		}
	}
	return []row{
		{"the command stops itself", stopsItself("STOP", true), "stopped by SIGSTOP, continued, exit 4"},
		{"and the process alone is continued", stopsItself("TSTP", false), "stopped by SIGTSTP, continued, exit 4"},
		{"the command is continued by its own id", func(t *testing.T, p prefix) string {
			j := p.start(t, "sh", "-c", "echo $$; kill -STOP $$; exit 4")
			var pid int
			_, err := fmt.Sscan(j.line(), &pid)
			must(t, err)
			stop := j.change()
			must(t, unix.Kill(pid, unix.SIGCONT))
			return stop + ", " + j.change()
		}, "stopped by SIGSTOP, exit 4"},
		{"the group is stopped and continued", func(t *testing.T, p prefix) string {
			j := p.start(t, "sh", "-c", "echo ready; read line; exit 4")
			j.await("ready")
			j.signalGroup(unix.SIGSTOP)
			stop := j.change()
			j.signalGroup(unix.SIGCONT)
			j.send("\n")
			return stop + ", " + j.change()
		}, "stopped by SIGSTOP, exit 4"},
		{"the command does not stop for SIGTSTP", func(t *testing.T, p prefix) string {
			j := p.start(t, probe)
			return heard(j, j.signalGroup, unix.SIGTSTP)
		}, "20"},
		{"Ctrl-Z with no shell to continue", func(t *testing.T, p prefix) string {
			j := p.startOnTerminal(t, "sh", "-c", `stty noflsh; echo ready; read line; echo "got $line"`)
			j.await("ready")
			j.send("\x1aon\n")
			return j.await("got ")
		}, "on"},
		{"Ctrl-Z and fg", func(t *testing.T, p prefix) string {
			j := prefix{"bash", "--norc", "--noediting", "-is"}.startOnTerminal(t, p...)
			j.send(`"$@" sh -c 'echo re""ady; read line; echo go""t $line'` + "\n")
			j.await("ready")
			j.send("\x1a")
			j.await("Stopped")
			j.send("echo st''atus $?; fg\non\n")
			return j.await("status ") + " " + j.await("got ")
		}, "148 on"},
		{"a shell suspends itself", func(t *testing.T, p prefix) string {
			j := prefix{"bash", "--norc", "--noediting", "-is"}.startOnTerminal(t, p...)
			j.send(`inner=yes "$@" bash --norc --noediting -i` + "\nsuspend\n")
			j.await("Stopped")
			j.send("fg\necho in''side=$inner.\nexit\necho ou''ter=$inner.\n")
			return j.await("inside=") + j.await("outer=")
		}, "yes.."},
	}
}

func surroundingRows(probe string) []row {
	script := func(text string) func(*testing.T, prefix) string {
		return func(t *testing.T, p prefix) string { return p.script(t, text) }
	}
	return []row{
		{"the terminal's name", func(t *testing.T, p prefix) string {
			return filepath.Dir(p.startOnTerminal(t, "sh", "-c", "tty; read line").line())
		}, "/dev/pts"},
		{"a new terminal's name", script(`"$@" ` + probe + " pty"), "/dev/pts"},
		{"the devices", script(`"$@" find /dev -maxdepth 1 -type c ! -name 'tty?*' -printf '%p %m uid=%U gid=%G\n' | sort`), "/dev/null 666"},
		{"the environment", script(`"$@" env | grep -vE '^(_|PATH|BINDER_API|BINDER_DEVICE)=' | sort | cksum`), " "},
		{"limits and umask", script(`umask 027; ulimit -Sn 200; "$@" sh -c 'umask; ulimit -n'`), "0027\n200\n"},
		{"descriptors", script(`"$@" ls /proc/self/fd 7</dev/null`), "7\n"},
		{"a script with no #! line", func(t *testing.T, p prefix) string {
			path := filepath.Join(t.TempDir(), "script")
			must(t, os.WriteFile(path, []byte("echo got $1\n"), 0o755))
			return p.script(t, `"$@" `+path+" this")
		}, "got this"},
	}
}
