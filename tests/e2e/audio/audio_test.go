// Package audio tests the README's demo.
package audio

import (
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const demo = "../../../examples/audio/demo.sh"

const demoOutput = `Go service registered as audio
C service registered as media.player
C client:  found audio and media.player
C client:  audio.setVolume(7) called back with 7
C client:  media.player.play("kernighan.ogg") = "playing kernighan.ogg at volume 7"
C client:  media.player passed on its handle to audio, whose volume is 7
Go client: found audio and media.player
Go client: audio.setVolume(11) called back with 11
Go client: media.player.play("gopher.ogg") = "playing gopher.ogg at volume 11"
Go client: media.player passed on its handle to audio
Go client: watching media.player
Killing media.player
Go client: got the death notice of media.player
Done
`

func runDemo(t *testing.T, flags ...string) (string, error) {
	testenv.RequireRun(t)
	scratch := t.TempDir()
	cmd := testenv.Command(t, append(append([]string{"run"}, flags...), "--", demo)...)
	cmd.Env = append(cmd.Environ(), "TMPDIR="+scratch)
	output, err := cmd.CombinedOutput()
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("the demo left %v behind", left)
	}
	return string(output), err
}

func TestAudioDemo(t *testing.T) {
	t.Parallel()
	output, err := runDemo(t)
	if diff := cmp.Diff(demoOutput, output); err != nil || diff != "" {
		t.Fatalf("%v (-want +got):\n%s", err, diff)
	}
}

func TestAudioDemoFailsWhenAStepDoes(t *testing.T) {
	t.Parallel()
	output, err := runDemo(t, "--policy", "testdata/find-nothing.policy")
	if err == nil || strings.Contains(output, "Done") || !strings.Contains(output, "the policy does not let") {
		t.Fatalf("got %v:\n%s", err, output)
	}
}
