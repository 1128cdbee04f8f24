package conformance

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

var (
	device   = flag.String("device", "", "run the table on this device, rather than on a binderfuse of its own")
	required = flag.String("require", "", "fail unless these requirements are met: root, 32-bit, binderfs")
)

func init() {
	flag.DurationVar(&rawbinder.Patience, "patience", rawbinder.Patience, "how long to wait for any one thing")
}

// testCase is one rule of the driver.
type testCase struct {
	name string
	run  func(w *world)
}

// topics is the table. A topic with a requirement is left out where that is not met.
var topics = []struct {
	name  string
	needs requirement
	cases []testCase
}{
	{name: "open", cases: openCases},
	{name: "mmap", cases: mmapCases},
	{name: "poll", cases: pollCases},
	{name: "flush", cases: flushCases},
	{name: "thread-exit", cases: threadExitCases},
	{name: "release", cases: releaseCases},
	{name: "ioctl", cases: ioctlCases},
	{name: "manager", cases: managerCases},
	{name: "write", cases: writeCases},
	{name: "read", cases: readCases},
	{name: "block", cases: blockCases},
	{name: "looper", cases: looperCases},
	{name: "call", cases: callCases},
	{name: "nested", cases: nestedCases},
	{name: "payload", cases: payloadCases},
	{name: "object", cases: objectCases},
	{name: "descriptor", cases: descriptorCases},
	{name: "scatter-gather", cases: scatterCases},
	{name: "count", cases: countCases},
	{name: "death", cases: deathCases},
	{name: "freeze", cases: freezeCases},
	{name: "freeze-notice", cases: freezeNoticeCases},
	{name: "oneway", cases: onewayCases},
	{name: "allocator", cases: allocatorCases},
	{name: "extended-error", cases: extendedErrorCases},
	{name: "identity", cases: identityCases},
	{name: "priority", cases: priorityCases},
	{name: "debug", cases: debugCases},
	{name: "static", cases: flavourCases(rawbinder.Static)},
	{name: "32-bit", cases: flavourCases(rawbinder.X86), needs: needs32Bit},
	{name: "other-uid", cases: otherUIDCases, needs: needsRoot},
	{name: "raised-priority", cases: raisedPriorityCases, needs: needsRoot},
	{name: "binderfs", cases: binderfsCases, needs: needsBinderfs},
}

// requirement is something that a user, a kernel or a device may rightly lack.
type requirement string

const (
	needsRoot     requirement = "root"
	needs32Bit    requirement = "32-bit"
	needsBinderfs requirement = "binderfs"
)

func (r requirement) met() bool {
	switch r {
	case needsRoot:
		uids, _ := os.ReadFile("/proc/self/uid_map")
		return os.Geteuid() == 0 && strings.Contains(string(uids), " 4294967295")
	case needs32Bit:
		return rawbinder.X86.Check() == nil
	case needsBinderfs:
		_, err := os.Stat(filepath.Join(deviceDir(), "binder-control"))
		return !errors.Is(err, syscall.ENOENT)
	}
	return r == ""
}

// deviceDir returns the directory that really holds the device.
func deviceDir() string {
	path, _ := filepath.EvalSymlinks(*device)
	return filepath.Dir(path)
}

func TestDriver(t *testing.T) {
	for name := range strings.SplitSeq(*required, ",") {
		if !requirement(name).met() {
			t.Errorf("the requirement %q is not met", name)
		}
	}
	for _, topic := range topics {
		if !topic.needs.met() {
			t.Logf("left out: %d cases of %s, which require: %s", len(topic.cases), topic.name, topic.needs)
			continue
		}
		t.Run(topic.name, func(t *testing.T) {
			for c := range slices.Values(topic.cases) {
				t.Run(c.name, func(t *testing.T) { c.run(newWorld(t)) })
			}
		})
	}
}
