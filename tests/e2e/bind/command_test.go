package bind

import (
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	testenv.RequireRun(t)
	output, err := testenv.Command(t, "run", "--", "../../../examples/bind/demo.sh").CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	const life = "started OnCreate OnBind OnServiceConnected returned OnChanged "
	want := strings.Fields("BindService " + life + "Killing OnServiceDisconnected " + life + "UnbindService OnUnbind OnDestroy Done")
	got := regexp.MustCompile(`\b(On[A-Z]\w+|\w+indService|started|returned|Killing|Done)\b`).FindAllString(string(output), -1)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s\n%s", diff, output)
	}
}
