package conformance

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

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
	{name: "namespace", cases: namespaceCases, needs: needsUserNS},
	{name: "static", cases: flavourCases(rawbinder.Static), needs: needsStatic},
	{name: "32-bit", cases: flavourCases(rawbinder.X86), needs: needs32Bit},
	{name: "other-uid", cases: otherUIDCases, needs: needsSetUID},
	{name: "passed-priority", cases: passedPriorityCases, needs: needsNice},
	{name: "limited-priority", cases: limitedPriorityCases, needs: needsRlimit},
	{name: "binderfs", cases: binderfsCases, needs: needsBinderfs},
}

// requirement is something that a user, a kernel or a device may rightly lack.
type requirement string

const (
	needsUserNS   requirement = "userns"   // to make user and pid namespaces
	needsSetUID   requirement = "setuid"   // to start processes under other uids
	needsNice     requirement = "nice"     // to raise priorities too
	needsRlimit   requirement = "rlimit"   // to raise hard limits too
	needsStatic   requirement = "static"   // a static C library
	needs32Bit    requirement = "32-bit"   // a C library and a kernel for 32-bit x86
	needsBinderfs requirement = "binderfs" // a device that lies in one
)

func (r requirement) met() bool {
	switch r {
	case needsUserNS:
		probe := exec.Command("true")
		probe.SysProcAttr = inNewNamespaces()
		return probe.Run() == nil
	case needsSetUID:
		return testenv.CanServeOtherUsers()
	case needsNice:
		return needsSetUID.met() && testenv.Capable(unix.CAP_SYS_NICE)
	case needsRlimit:
		return needsNice.met() && testenv.Capable(unix.CAP_SYS_RESOURCE)
	case needsStatic:
		return rawbinder.Static.Check() == nil
	case needs32Bit:
		return rawbinder.X86.Check() == nil
	case needsBinderfs:
		return unix.Access(inBinderfs("binder-control"), unix.F_OK) == nil
	}
	return r == ""
}

// deviceDir returns the directory that really holds the device.
func deviceDir() string {
	path, _ := filepath.EvalSymlinks(*device)
	return filepath.Dir(path)
}

func runTable(t *testing.T) {
	for name := range strings.SplitSeq(*required, ",") {
		if !requirement(name).met() {
			t.Errorf("the requirement %q is not met", name)
		}
	}
	for _, topic := range topics {
		if !topic.needs.met() {
			t.Logf("left out: %d cases of %s, for want of: %s", len(topic.cases), topic.name, topic.needs)
			continue
		}
		t.Run(topic.name, func(t *testing.T) {
			for _, c := range topic.cases {
				t.Run(c.name, func(t *testing.T) { c.run(newWorld(t)) })
			}
		})
	}
}
