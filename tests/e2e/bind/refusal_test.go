package bind

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

func TestBadIntentsAreRefused(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		withFile := activity.Intent{Component: component("A")}
		withFile.Payload.Set(&parcel{file: os.Stderr})
		for _, test := range []struct {
			intent activity.Intent
			flags  activity.BindFlags
			is     error
			text   string
		}{
			{activity.Intent{Component: component("Z")}, 0, activity.ErrNotFound, "does not declare test/.Z"},
			{activity.Intent{Action: "test.STOP"}, 0, activity.ErrNotFound, `none has the action "test.STOP"`},
			{activity.Intent{}, 0, libbinder.ExIllegalArgument, "neither a component nor an action"},
			{activity.Intent{Component: "A"}, 0, libbinder.ExIllegalArgument, "not a component name"},
			{activity.Intent{Component: component("A")}, 2, libbinder.ExIllegalArgument, "unknown flags 0x2"},
			{activity.Intent{Component: component("A"), Data: strings.Repeat("x", 40<<10)}, 0, libbinder.ExIllegalArgument, "the limit is 65536"},
			{withFile, 0, libbinder.ExIllegalArgument, "cannot carry a file descriptor"},
		} {
			_, err := activity.BindService(s.ctx, test.intent, activity.ServiceConnection{}, test.flags|activity.BindAutoCreate)
			s.is(err, test.is)
			s.contains(err, test.text)
		}
		s.contains(s.dumpsys(), "test: stopped")
	})
}

// TestUIDs tries other users only as root. Package activity's own tests try
// them for anyone, with made-up uids.
func TestUIDs(t *testing.T) {
	const listed = "[[service]]\ncomponent = 'test/.Listed'\nexported = true\nuids = [4242]"
	play(t, twoServices+listed, nil, func(s *stage) {
		_, outcome := s.startClient("Listed")
		s.contains(outcome, fmt.Sprintf("uid %d is not among those that may bind to test/.Listed", os.Geteuid()))
		testenv.RequireOtherUsers(s)
		for _, test := range []struct{ class, uid, want string }{
			{"A", "99001", "uid 99001 is an isolated process's"},
			{"B", "4242", "test/.B is not exported, so uid 4242 may not bind"},
			{"Listed", "4242", "<nil>"},
			{"A", "4243", "<nil>"},
		} {
			_, outcome := s.startClient(test.class, test.uid)
			s.contains(outcome, test.want)
		}
	})
}

func TestOnlyTheStartedProcessMayAttach(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		c := s.bind("A", "")
		genuine := s.hold("start")
		for _, token := range []string{"", "guess"} {
			byHand := exec.CommandContext(s.Context(), filepath.Join(s.dir, "player"), "host", "A")
			byHand.Env = append(os.Environ(), "BINDER_HOST_TOKEN="+token)
			s.start(byHand)
			s.hostSays("start")
			s.contains(receive(s, s.reports, "a refusal").text, "end "+activity.ErrNotHost.Error())
		}
		genuine.answer(proceed)
		s.hostSays("OnCreate A", "OnBind A")
		c.hears(connected)
		s.equal(c.ask("pids"), fmt.Sprint(os.Getpid(), genuine.pid))
	})
}

func TestSecondManagerIsRefused(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		output, err := testenv.Command(s, "activitymanager", "--manifest", filepath.Join(s.dir, "services.toml")).CombinedOutput()
		s.contains(err, "exit status 1")
		s.contains(string(output), "already has an activity manager")
		s.connect("")
	})
}
