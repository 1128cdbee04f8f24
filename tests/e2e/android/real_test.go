package android

import (
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// realTree returns the tree that docs/android.md describes: a build of Android 11's
// aosp_x86_64, with its VNDK. CI has none, so these tests are optional even there.
func realTree(t *testing.T) string {
	tree := os.Getenv("BINDERFUSE_ANDROID_TREE")
	if tree == "" {
		t.Skip("BINDERFUSE_ANDROID_TREE names no tree")
	}
	requireOwnDev(t)
	tree, err := filepath.Abs(tree)
	must(t, err)
	return tree
}

const (
	vibrator      = "android.hardware.vibrator.IVibrator/default"
	vibratorHAL   = "/vendor/bin/hw/android.hardware.vibrator-service.example"
	startVibrator = vibrator + "=" + vibratorHAL
)

func TestRealTree(t *testing.T) { checkRealTree(t, realTree(t), run) }

func TestRealTreeAsAnOrdinaryUser(t *testing.T) {
	if tree := realTree(t); becomeHospitable(t) {
		checkRealTree(t, tree, runAsNobody)
	}
}

func checkRealTree(t *testing.T, tree string, run func(*testing.T, ...string) outcome) {
	inside := func(t *testing.T, args ...string) outcome {
		t.Helper()
		return run(t, append([]string{"--root", tree}, args...)...)
	}
	t.Run("an AIDL HAL", func(t *testing.T) {
		got := inside(t, "--start", startVibrator, "--", "/system/bin/idlcli", "vibrator", "on", "100")
		got.wantLines(t, "Status: No error")
		wantText(t, got.log, "Vibrator on for timeoutMs: 100")
	})
	t.Run("a traced shell", func(t *testing.T) {
		dir := writeFiles(t, nil)
		must(t, os.Chmod(dir, 0o777))
		script := vibratorHAL + " & binderfuse service wait " + vibrator + " >/dev/null; idlcli vibrator on 7"
		inside(t, "--trace", dir+"/calls.html", "--trace", dir+"/calls.jsonl", "--", "/system/bin/sh", "-c", script).wantLines(t, "Status: No error")
		page, pageErr := os.ReadFile(dir + "/calls.html")
		events, err := os.ReadFile(dir + "/calls.jsonl")
		must(t, errors.Join(pageErr, err))
		wantText(t, string(page), "</html>")
		wantText(t, string(events), `"service":"`+vibrator, "Vibrator on for timeoutMs: 7")
	})
	t.Run("properties", func(t *testing.T) {
		long := strings.Repeat("long", 50)
		inside(t, "--prop", "ro.long="+long, "--", "sh", "-c", "setprop a.b 1; setprop a.b 22; getprop a.b; getprop ro.long; getprop ro.build.version.sdk").
			wantLines(t, "22", long, "30")
	})
	t.Run("a lazy HIDL HAL", func(t *testing.T) {
		const factory = "android.hardware.drm@1.3::IDrmFactory/clearkey"
		script := "lshal wait " + factory + " && getprop init.svc.vendor.drm-clearkey-hal-1-3"
		inside(t, "--", "sh", "-c", script).wantLines(t, "running")
	})
	t.Run("mediaserver", func(t *testing.T) {
		// Its dump asks the OMX HAL for the codecs.
		got := inside(t, "--bind", stubLibraries(t, tree)+":/stubs", "--bind", policyThatAllowsAll(t)+":/system/etc/seccomp_policy",
			"--start", "android.hardware.media.omx@1.0::IOmxStore/default=/vendor/bin/hw/android.hardware.media.omx@1.0-service",
			"--start", "media.player=LD_LIBRARY_PATH=/stubs mediaserver", "--", "dumpsys", "media.player")
		wantText(t, got.out, "OMX.google.amrnb.decoder", "Files opened and/or mapped")
	})
	t.Run("every HAL", func(t *testing.T) { checkEveryHAL(t, tree, inside) })
}

// checkEveryHAL starts each from a shell, and waits until it ends or Android's
// lshal or service lists something new.
func checkEveryHAL(t *testing.T, tree string, inside func(*testing.T, ...string) outcome) {
	const script = `list() { lshal list --neat --types=b -i; service list; }
		before=$(list 2>/dev/null); $0 &
		while [ "$(list 2>/dev/null)" = "$before" ]; do kill -0 $! || exit; done; kill -0 $!`
	programs, err := filepath.Glob(tree + "/vendor/bin/hw/android.hardware.*")
	must(t, err)
	serving := 0
	for _, program := range programs {
		if got := inside(t, "--log-level=error", "--", "timeout", "20", "sh", "-c", script, strings.TrimPrefix(program, tree)); got.status == 0 {
			serving++
		} else {
			t.Logf("%s does not serve:\n%.800s", filepath.Base(program), got.log)
		}
	}
	t.Logf("%d of %d serve", serving, len(programs))
	if serving < 30 {
		t.Error("want at least 30")
	}
}

// stubLibraries stands in for two of mediaserver's libraries, whose APEXes the tree lacks.
// It returns a folder with empty functions for all that the tree wants of them.
func stubLibraries(t *testing.T, tree string) string {
	users, err := filepath.Glob(tree + "/system/lib/*.so")
	must(t, err)
	wanted := map[string]map[string]bool{"libandroidicu.so": {}, "libnativehelper.so": {}}
	for _, path := range append(users, tree+"/system/bin/mediaserver") {
		user, err := elf.Open(path)
		if err != nil {
			continue // a link into an APEX
		}
		symbols, _ := user.ImportedSymbols()
		user.Close()
		for _, symbol := range symbols {
			if names := wanted[symbol.Library]; names != nil {
				names[symbol.Name] = true
			}
		}
	}
	dir := writeFiles(t, nil)
	for library, names := range wanted {
		var source strings.Builder
		for name := range names {
			fmt.Fprintf(&source, "int %s(void) { return 0; }\n", name)
		}
		cc := exec.Command("cc", "-m32", "-Wall", "-Werror", "-shared", "-fPIC", "-nostdlib", "-Wl,-soname,"+library, "-o", dir+"/"+library, "-x", "c", "-")
		cc.Stdin = strings.NewReader(source.String())
		if output, err := cc.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
	return dir
}

// policyThatAllowsAll returns a folder with the OMX HAL's seccomp policy, which the tree lacks.
func policyThatAllowsAll(t *testing.T) string {
	macros, err := exec.Command("cc", "-m32", "-E", "-dM", "-include", "asm/unistd.h", "-x", "c", os.DevNull).Output()
	must(t, err)
	var policy strings.Builder
	for _, match := range regexp.MustCompile(`#define __NR_(\w+)`).FindAllSubmatch(macros, -1) {
		fmt.Fprintf(&policy, "%s: 1\n", match[1])
	}
	return writeFiles(t, map[string]string{"mediacodec.policy": policy.String()})
}
