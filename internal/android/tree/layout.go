package tree

import (
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/sandbox"
)

// Shell is the tree's own.
const Shell = "/system/bin/sh"

// Root lays the tree out as a phone has it, with the user's binds on top.
func (t *Tree) Root(binds []sandbox.Entry) *sandbox.Root {
	entries := []sandbox.Entry{
		{Kind: sandbox.Link, Path: "/bin", Source: "/system/bin"},
		{Kind: sandbox.Link, Path: "/etc", Source: "/system/etc"},
		// Without this, every program that uses binder logs an error as it starts.
		{Kind: sandbox.Link, Path: "/sys/kernel/tracing/trace_marker", Source: "/dev/null"},
		{Kind: sandbox.Scratch, Path: "/data"},
		{Kind: sandbox.Scratch, Path: "/tmp"},
	}
	for _, dir := range []string{"/data/local/tmp", "/data/misc", "/data/vendor"} {
		entries = append(entries, sandbox.Entry{Kind: sandbox.Folder, Path: dir})
	}
	for _, name := range partitionNames {
		if dir := t.partitions[name]; dir != "" {
			entries = append(entries, sandbox.Entry{Kind: sandbox.ReadOnlyBind, Path: "/" + name, Source: dir})
		}
	}
	for _, name := range t.apexNames() {
		entries = append(entries, sandbox.Entry{Kind: sandbox.ReadOnlyBind, Path: "/apex/" + name, Source: t.apexes[name]})
	}
	otherDirs := []string{"/data", "/tmp"}
	for _, bind := range binds {
		if isDir(bind.Source) && !strings.ContainsAny(bind.Path, "#\n") {
			otherDirs = append(otherDirs, bind.Path)
		}
	}
	config := sandbox.Entry{Kind: sandbox.File, Path: linkerConfigPath, Content: func() string { return t.linkerConfig(otherDirs) }}
	return &sandbox.Root{Entries: slices.Concat(entries, t.bootstrapRuntime(), []sandbox.Entry{config}, binds), Env: environment}
}

// bootstrapRuntime stands in for an absent runtime APEX, with the copies that
// a phone uses until that is mounted.
func (t *Tree) bootstrapRuntime() (links []sandbox.Entry) {
	if t.apexes[runtimeAPEX] != "" {
		return nil
	}
	for _, link := range [][2]string{
		{"bin", "/system/bin/bootstrap"}, {"lib/bionic", "/system/lib/bootstrap"}, {"lib64/bionic", "/system/lib64/bootstrap"},
	} {
		links = append(links, sandbox.Entry{Kind: sandbox.Link, Path: "/apex/" + runtimeAPEX + "/" + link[0], Source: link[1]})
	}
	return links
}

// environment sets what init does, and removes what speaks of the host's files.
var environment = []string{
	"PATH=/product/bin:/apex/com.android.runtime/bin:/apex/com.android.art/bin:/system_ext/bin:/system/bin:/system/xbin:/odm/bin:/vendor/bin:/vendor/xbin",
	"ANDROID_ROOT=/system", "ANDROID_DATA=/data", "ANDROID_ART_ROOT=/apex/com.android.art",
	"ANDROID_I18N_ROOT=/apex/com.android.i18n", "ANDROID_TZDATA_ROOT=/apex/com.android.tzdata",
	"HOME=/data/local/tmp", "TMPDIR=/data/local/tmp", "SHELL=" + Shell, "PWD=/",
	"LD_LIBRARY_PATH", "LD_PRELOAD", "OLDPWD", "ENV", "PS1",
}
