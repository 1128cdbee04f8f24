package android

import (
	"debug/elf"
	"encoding/binary"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// serveActivity is a command with which our own tool registers "activity".
const serveActivity = "binderfuse activitymanager --manifest /vendor/etc/services.toml"

// smallTree has our client as its shell and its linker.
func smallTree(t *testing.T, changes map[string]string) string {
	program, err := os.ReadFile(client(t))
	must(t, err)
	files := map[string]string{
		"system/bin/sh":                       string(program),
		"system/bin/bootstrap/linker64":       string(program),
		"system/build.prop":                   "ro.build.version.sdk=30\nro.who=system\n",
		"system/product/etc/note":             "product\n",
		"system/apex/com.example.debug/etc/x": "apex\n",
		"vendor/build.prop":                   "ro.who=vendor\n",
		"vendor/etc/services.toml":            "version = 1\n",
		"vendor/etc/init/lazy.rc":             "service lazy " + serveActivity + "\n    interface aidl activity\n    disabled\n",
	}
	maps.Copy(files, changes)
	maps.DeleteFunc(files, func(_, content string) bool { return content == "" })
	return writeFiles(t, files)
}

func TestRoot(t *testing.T) {
	requireOwnDev(t)
	checkRoot(t, run)
}

func checkRoot(t *testing.T, run func(*testing.T, ...string) outcome) {
	tree, shared := smallTree(t, nil), writeFiles(t, map[string]string{"note": "bound\n"})
	must(t, os.Chmod(shared, 0o777))
	const readOnly = "Read-only file system"
	for _, c := range []struct {
		name, flags, script string
		want                []string
	}{
		{"layout", "", "cat /product/etc/note cat /apex/com.example/etc/x exists /apex/com.android.runtime/bin/linker64 exists /bin/sh", []string{"product", "apex", "yes", "yes"}},
		{"properties", "--prop ro.mine=1", "get ro.who get ro.mine uid", []string{"vendor", "1", "0"}},
		{"what can be written", "", "create /system/x create /vendor/x create /x create /data/local/tmp/x create /dev/null", []string{readOnly, readOnly, readOnly, "ok", "ok"}},
		{"nothing of the host", "", "exists /sys/class exists /proc/sys/kernel exists /dev/fuse exists /dev/kmsg exists /proc/1/root/etc exists " + tree + " interfaces",
			[]string{"no", "no", "no", "no", "no", "no", "lo"}},
		{"binds", "--bind " + shared + " --bind " + shared + ":/mnt/a:ro --bind " + shared + "/note:/vendor/build.prop",
			"cat /mnt/a/note create /mnt/a/x create " + shared + "/x exists /mnt/a/x cat /vendor/build.prop", []string{"bound", readOnly, "ok", "yes", "bound"}},
		{"a bind adds to the tree", "--bind " + shared + "/note:/vendor/bin/hw/new --bind " + shared + ":/vendor/etc/new",
			"cat /vendor/bin/hw/new cat /vendor/etc/new/note cat /vendor/etc/services.toml create /vendor/bin/x create /vendor/build.prop",
			[]string{"bound", "bound", "version = 1", readOnly, readOnly}},
		{"our tools speak the tree's level", "", "exec binderfuse service --api 30 check permission", []string{"Service permission: found"}},
		{"a service is not started unasked", "", "get init.svc.lazy", []string{"unset"}},
		{"a service is started by its name", "", "set ctl.start lazy wait init.svc.lazy running set ctl.start other", []string{"0", "0x20"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			run(t, append(words("--root "+tree+" "+c.flags+" -- sh -c"), c.script)...).wantLines(t, c.want...)
		})
	}
	if got := run(t, "--root", tree, "--", "binderfuse", "service", "wait", "activity"); got.status != 0 {
		t.Errorf("the lazy service did not start: %+v", got)
	}
	run(t, "--root", tree, "--start", "activity=exec "+serveActivity, "--", "sh", "-c", "get init.svc.lazy exec binderfuse service check activity").
		wantLines(t, "unset", "Service activity: found")
	if _, err := os.Lstat(tree + "/vendor/bin"); err == nil {
		t.Error("the tree was written")
	}
	if got := run(t, "--root", tree, "--", "cat"); got.status != 127 {
		t.Errorf("the host's cat: %+v", got)
	}
}

func TestWhatIsNoUsableTree(t *testing.T) {
	testenv.RequireRun(t)
	foreign, err := os.ReadFile(client(t))
	must(t, err)
	const machineField = 18
	binary.NativeEndian.PutUint16(foreign[machineField:], uint16(elf.EM_RISCV))
	images := writeFiles(t, map[string]string{"system.img": "x", "a.apex": "x"})
	for dir, want := range map[string][]string{
		t.TempDir():                         {"is no Android tree", "name the folder"},
		images:                              {"packed images such as system.img", "simg2img"},
		filepath.Join(images, "system.img"): {"is a file", "simg2img"},
		filepath.Join(images, "a.apex"):     {"is a file", "deapexer"},
		filepath.Join(images, "absent"):     {"no such file"},
		smallTree(t, map[string]string{"system/bin/bootstrap/linker64": string(foreign)}): {"built for RISC-V", "qemu-user"},
		smallTree(t, map[string]string{"system/bin/bootstrap/linker64": ""}):              {"no dynamic linker", "com.android.runtime"},
		smallTree(t, map[string]string{"system/build.prop": "ro.build.version.sdk=19"}):   {"--api", `"19"`},
	} {
		run(t, "--root", dir, "--", "sh").wantRefusal(t, want...)
	}
}

func TestMissingPartsAreExplained(t *testing.T) {
	requireOwnDev(t)
	tree := smallTree(t, map[string]string{"system/apex/com.android.i18n.apex": "PK"})
	got := run(t, "--root", tree, "--", "sh", "log", "7", "linker", `CANNOT LINK EXECUTABLE "/system/bin/x": library "libicu.so" not found: needed by main executable`)
	wantText(t, got.log, "packed APEXes are left out", "com.android.i18n", "/system/bin/x needs libicu.so", "may be in a packed APEX")
}

func TestRootOnTheSeccompTransport(t *testing.T) {
	requireOwnDev(t)
	testenv.RequireRun(t, "--transport=seccomp")
	checkRoot(t, func(t *testing.T, args ...string) outcome {
		t.Helper()
		return run(t, append([]string{"--transport=seccomp"}, args...)...)
	})
}
