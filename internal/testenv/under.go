package testenv

import (
	"os/exec"
	"slices"
	"syscall"
	"testing"
)

// OutputUnder is [OutputInside] for any command that leads to the test binary.
func OutputUnder(t *testing.T, command ...string) string {
	t.Helper()
	args := slices.Concat(command, testCommand(t))
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return rerun(t, cmd, (*exec.Cmd).Start)
}
