package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestASeedFixesTheTranscript(t *testing.T) {
	if !testenv.RunInside(t, "--no-servicemanager") {
		return
	}
	var recording, report strings.Builder
	if err := record(newPlayer(t, "/dev/binder"), seedRange{0, 4}, 500, &recording); err != nil {
		t.Fatal(err)
	}
	p := newPlayer(t, "/dev/binder")
	err := replay(p, allSeeds, strings.NewReader(recording.String()), &report)
	if err != nil || !strings.Contains(report.String(), "5 scripts, 2500 equal steps, 0 scripts differ") {
		t.Fatalf("replay: %v\n%s", err, &report)
	}

	report.Reset()
	altered := strings.Replace(recording.String(), " BR_REPLY ", " BR_DEAD_REPLY ", 1)
	err = replay(p, allSeeds, strings.NewReader(altered), &report)
	if err == nil || !strings.Contains(report.String(), "1 scripts differ") {
		t.Fatalf("replay of an altered recording: %v\n%s", err, &report)
	}
}

func TestABadRecordingIsRefused(t *testing.T) {
	for recording, want := range map[string]string{
		"":                          "none of these scripts",
		"panic: oops\n":             `"panic: oops" where a script should start`,
		"seed 3 steps 2\nA0 open\n": "ends within seed 3",
	} {
		err := replay(nil, allSeeds, strings.NewReader(recording), new(strings.Builder))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("replay of %q: %v, want %s", recording, err, want)
		}
	}
}

func TestShrinkKeepsOnlyWhatMatters(t *testing.T) {
	var steps []step
	for code := range uapi.Code(100) {
		steps = append(steps, step{action: poll{}}, step{action: exchange{commands: []command{
			{Command: rawbinder.EnterLooper}, {free: 1 + code},
		}}})
	}
	// The difference shows at the free of buffer 80, if 7 and 41 were freed before.
	differs := func(steps []step) []step {
		freed := func(code int) int {
			return slices.IndexFunc(steps, func(s step) bool { return strings.HasSuffix(s.String(), fmt.Sprint(" code ", code)) })
		}
		if freed(7) < 0 || freed(41) < 0 || freed(80) < 0 {
			return nil
		}
		return steps[:freed(80)+1]
	}
	want := "[A0 BC_FREE_BUFFER code 7 A0 BC_FREE_BUFFER code 41 A0 BC_FREE_BUFFER code 80]"
	if got := fmt.Sprint(shrink(differs(steps), differs)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
