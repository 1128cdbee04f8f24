package sandbox

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/fusedev"
)

// Whether FUSE can be mounted shows only inside the new namespaces: AppArmor,
// for one, lets them be made and then refuses the mount. So a child tries, and
// says over a pipe if it gives up, before it has done anything else.

// attemptVariable holds the child's end of that pipe.
const attemptVariable = "BINDERFUSE_ATTEMPT"

// TryToMount starts cmd with start, and waits until it has called [GoAhead] or
// [GiveUp]. If it returns an error, cmd is not running and has done nothing.
func TryToMount(cmd *exec.Cmd, start func(*exec.Cmd) error) error {
	err := tryStart(cmd, start)
	if err != nil && cmd.Process == nil {
		return errors.Join(err, fusedev.CheckDevice()) // Whoever mends the one should hear of the other.
	}
	return err
}

func tryStart(cmd *exec.Cmd, start func(*exec.Cmd) error) error {
	var ends [2]int
	if err := unix.Pipe(ends[:]); err != nil {
		return os.NewSyscallError("pipe", err)
	}
	// The child inherits its end at the same number, so that none of the user's is displaced.
	unix.CloseOnExec(ends[0])
	ours := os.NewFile(uintptr(ends[0]), "attempt")
	defer ours.Close()
	cmd.Env = append(cmd.Environ(), fmt.Sprint(attemptVariable, "=", ends[1]))
	err := start(cmd)
	unix.Close(ends[1])
	if err != nil {
		return err
	}
	reason, _ := io.ReadAll(ours) // After an error, the child's exit status tells the rest.
	if len(reason) == 0 {
		return nil
	}
	_ = cmd.Wait() // It has only given up.
	return errors.New(string(reason))
}

// attemptPipe returns the child's end, once, or nil if it has none.
func attemptPipe() *os.File {
	fd, err := strconv.Atoi(os.Getenv(attemptVariable))
	if err != nil {
		return nil
	}
	os.Unsetenv(attemptVariable)
	return os.NewFile(uintptr(fd), "attempt")
}

// GoAhead tells the parent that this process can do what it was started for.
func GoAhead() {
	if pipe := attemptPipe(); pipe != nil {
		pipe.Close()
	}
}

// GiveUp tells the parent why it cannot, and exits. With no such parent, it returns.
func GiveUp(reason error) {
	if pipe := attemptPipe(); pipe != nil {
		_, _ = pipe.WriteString(reason.Error()) // The parent may be gone.
		os.Exit(StatusFailed)
	}
}
