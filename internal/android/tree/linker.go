package tree

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
)

// linkerConfigPath is where the linker of Android 11 and later looks. Earlier
// releases have a configuration of their own in /system/etc.
const linkerConfigPath = "/linkerconfig/ld.config.txt"

var bionic = []string{"libc.so", "libm.so", "libdl.so"}

// libraryDirs returns those of the folders that exist. In each, ${LIB} stands for lib and lib64.
func (t *Tree) libraryDirs(dirs ...string) []string {
	return slices.DeleteFunc(dirs, func(dir string) bool {
		return !isDir(t.hostPath(withLib(dir, "lib"))) && !isDir(t.hostPath(withLib(dir, "lib64")))
	})
}

func withLib(dir, lib string) string { return strings.Replace(dir, "${LIB}", lib, 1) }

func (t *Tree) systemLibraryDirs() []string {
	dirs := []string{"/system/${LIB}", "/system_ext/${LIB}", "/product/${LIB}"}
	for _, apex := range t.apexNames() {
		if !strings.HasPrefix(apex, "com.android.vndk.") && !t.isVendorAPEX(apex) {
			dirs = append(dirs, "/apex/"+apex+"/${LIB}")
		}
	}
	return t.libraryDirs(dirs...)
}

func (t *Tree) vendorLibraryDirs() []string {
	vndk := t.Properties["ro.vndk.version"]
	dirs := []string{
		"/odm/${LIB}", "/odm/${LIB}/hw", "/vendor/${LIB}", "/vendor/${LIB}/hw", "/vendor/${LIB}/egl", "/vendor/${LIB}/vndk", "/vendor/${LIB}/vndk-sp",
		"/apex/" + t.vndkAPEX() + "/${LIB}", "/system/${LIB}/vndk-" + vndk, "/system/${LIB}/vndk-sp-" + vndk,
	}
	for _, apex := range t.apexNames() {
		if t.isVendorAPEX(apex) {
			dirs = append(dirs, "/apex/"+apex+"/${LIB}")
		}
	}
	return t.libraryDirs(dirs...)
}

func (t *Tree) isVendorAPEX(name string) bool {
	vendor := t.partitions["vendor"]
	return strings.Contains(name, ".hardware.") || vendor != "" && strings.HasPrefix(t.apexes[name], vendor+"/")
}

// libraries returns the names of those in the folders, for one word size.
func (t *Tree) libraries(dirs []string, lib string) map[string]bool {
	names := map[string]bool{}
	for _, dir := range dirs {
		entries, _ := os.ReadDir(t.hostPath(withLib(dir, lib))) // It may exist only for the other size.
		for _, entry := range entries {
			if name := entry.Name(); strings.HasSuffix(name, ".so") && !strings.ContainsAny(name, ": #\n") {
				names[name] = true
			}
		}
	}
	return names
}

// borrowed returns the system's libraries that the vendor side has no copy of.
func (t *Tree) borrowed(system, vendor []string) []string {
	names := map[string]bool{}
	for _, name := range bionic {
		names[name] = true
	}
	for _, lib := range []string{"lib", "lib64"} {
		own := t.libraries(vendor, lib)
		for name := range t.libraries(system, lib) {
			if !own[name] && (len(own) > 0 || len(vendor) == 0) {
				names[name] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// linkerConfig keeps the system's libraries and the vendor's apart, as a phone does.
// Both sides have a libbinder.so: a vendor program's own opens /dev/vndbinder,
// while libbinder_ndk.so, in the same process, needs the system's. Unlike on a
// phone, the vendor side may use any system library that it has no copy of.
//
// Programs in otherDirs count as the system's, but find the vendor's libraries too.
func (t *Tree) linkerConfig(otherDirs []string) string {
	var c strings.Builder
	system, vendor := t.systemLibraryDirs(), t.vendorLibraryDirs()
	borrowed := t.borrowed(system, vendor)
	for _, name := range slices.Backward(partitionNames) { // The first match counts, and one may lie in another.
		if dir := t.partitions[name]; dir != "" {
			fmt.Fprintf(&c, "dir.%s = /%s\n", side(name == "vendor" || name == "odm"), name)
		}
	}
	for _, apex := range t.apexNames() {
		fmt.Fprintf(&c, "dir.%s = /apex/%s\n", side(t.isVendorAPEX(apex)), apex)
	}
	for _, dir := range otherDirs {
		fmt.Fprintf(&c, "dir.other = %s\n", dir)
	}
	// A system program loads a HAL's library into the namespace sphal.
	c.WriteString("[system]\nadditional.namespaces = sphal\n")
	c.WriteString(namespace("default", system) + namespace("sphal", vendor) + link("sphal", "default", borrowed))
	c.WriteString("[other]\nadditional.namespaces = sphal\n")
	c.WriteString(namespace("default", slices.Concat(system, vendor)) + namespace("sphal", vendor) + link("sphal", "default", borrowed))
	c.WriteString("[vendor]\nadditional.namespaces = system\n")
	c.WriteString(namespace("default", vendor) + namespace("system", system) + link("default", "system", borrowed))
	// The bootstrap linker finds bionic for whichever namespace asks first, and a second copy crashes.
	c.WriteString(link("system", "default", bionic))
	return c.String()
}

func namespace(name string, dirs []string) string {
	text := "namespace." + name + ".visible = true\n"
	if len(dirs) > 0 {
		text += "namespace." + name + ".search.paths = " + strings.Join(dirs, ":") + "\n"
	}
	return text
}

// link lets one namespace use the named libraries of another.
func link(from, to string, libraries []string) string {
	return fmt.Sprintf("namespace.%[1]s.links = %[2]s\nnamespace.%[1]s.link.%[2]s.shared_libs = %[3]s\n", from, to, strings.Join(libraries, ":"))
}

func side(isVendor bool) string {
	if isVendor {
		return "vendor"
	}
	return "system"
}

var missingLibrary = regexp.MustCompile(`^CANNOT LINK EXECUTABLE "([^"]*)": library "([^"]*)" not found`)

// ExplainLinkerError returns the cause and the remedy for what the linker has
// logged, or "" if that is not about a missing library.
func (t *Tree) ExplainLinkerError(message string) string {
	match := missingLibrary.FindStringSubmatch(message)
	if match == nil {
		return ""
	}
	cause := fmt.Sprintf("%s needs %s, which %s does not have", match[1], match[2], t.Dir)
	switch isVendor := strings.HasPrefix(match[1], "/vendor/") || strings.HasPrefix(match[1], "/odm/"); {
	case isVendor && t.Properties["ro.vndk.version"] != "" && !slices.ContainsFunc(t.vendorLibraryDirs(), isVNDK):
		return fmt.Sprintf("%s; the tree has no VNDK, so unpack that into its apex/%s", cause, t.vndkAPEX())
	case len(t.Packed) > 0:
		return cause + "; it may be in a packed APEX, so unpack those into the tree's apex folder with `deapexer extract`"
	}
	return cause + "; unpack the APEX that has it into the tree's apex folder, or --bind a folder with it and set LD_LIBRARY_PATH"
}

func isVNDK(dir string) bool { return strings.Contains(dir, "vndk") }
