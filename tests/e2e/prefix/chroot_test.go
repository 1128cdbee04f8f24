package prefix

import (
	"os"
	"strings"
	"testing"
)

// furnish makes $root a chroot that borrows the host's programs, though its top is no mount.
const furnish = `for dir in bin lib lib64 usr proc; do
	if [ -e /$dir ]; then mkdir $root/$dir; mount --rbind /$dir $root/$dir; fi
done
mkdir $root/dev; cp "$(command -v binderfuse)" $root/binderfuse
`

// inNamespace runs a script as root, where its mounts go away with it.
func inNamespace(t *testing.T, script string) string {
	if os.Geteuid() != 0 {
		t.Skip("only root can make devices, and a chroot")
	}
	run := runPrefix(t, "fuse")
	cmd := run.command(t, "sh", "-ec", "mount --make-rprivate /; chmod 755 $root\n"+furnish+script)
	cmd.Env = append(os.Environ(), "root="+t.TempDir())
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return string(output)
}

func TestAPlainBindOfDevWorks(t *testing.T) {
	got := inNamespace(t, `mount --bind /dev $root/dev
		chroot $root sh -ec 'echo lost >/dev/null; wc -c </dev/null; head -c 3 /dev/zero | wc -c; /binderfuse service check manager'`)
	if want := "0\n3\nService manager: found\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRunInAChroot(t *testing.T) {
	got := inNamespace(t, `mount --rbind /dev $root/dev; mount --make-rshared /; before=$(wc -l </proc/self/mountinfo)
		chroot $root /binderfuse run --transport=fuse -- binderfuse service check manager
		test $before = $(wc -l </proc/self/mountinfo)
		chroot --userspec=65534:65534 $root /binderfuse run --transport=fuse -- true || echo $?`+"\n")
	if !strings.HasPrefix(got, "Service manager: found\n") || !strings.Contains(got, "this is a chroot") || !strings.HasSuffix(got, "125\n") {
		t.Errorf("got %q", got)
	}
}
