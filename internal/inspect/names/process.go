package names

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A Party is a process, or one of its threads, as people know it.
type Party struct {
	Name string `json:"name,omitempty"`
	PID  int    `json:"pid"`
	TID  int    `json:"tid,omitempty"`
}

// String returns name[pid:tid], safe for a terminal, or "?" for nobody.
func (p Party) String() string {
	switch {
	case p.PID == 0:
		return "?"
	case p.TID == 0:
		return fmt.Sprintf("%s[%d]", wire.Printable(p.Name), p.PID)
	}
	return fmt.Sprintf("%s[%d:%d]", wire.Printable(p.Name), p.PID, p.TID)
}

// Process returns the party without its thread.
func (p Party) Process() Party { return Party{Name: p.Name, PID: p.PID} }

// commLimit is where Linux cuts a process's name.
const commLimit = 15

const hidlManagerProcess = "hwservicemanager"

// processName avoids cmdline, which is in the process's memory and can stall.
func processName(pid uapi.PID) string {
	dir := fmt.Sprint("/proc/", pid)
	comm, _ := os.ReadFile(dir + "/comm") // A process may go without a name.
	name := strings.TrimSuffix(string(comm), "\n")
	if name == hidlManagerProcess[:commLimit] { // Ours is a subcommand, so its program does not tell.
		return hidlManagerProcess
	}
	if len(name) == commLimit {
		if program, _ := os.Readlink(dir + "/exe"); strings.HasPrefix(filepath.Base(program), name) {
			return strings.TrimSuffix(filepath.Base(program), " (deleted)")
		}
	}
	return name
}
