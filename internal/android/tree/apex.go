package tree

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// runtimeAPEX holds the linker and libc since Android 10.
const runtimeAPEX = "com.android.runtime"

// findAPEXes takes the unpacked ones, from the tree's own apex folder first.
func (t *Tree) findAPEXes(dir string) {
	found := glob(dir, "apex/*")
	for _, name := range partitionNames {
		if partition := t.partitions[name]; partition != "" {
			found = append(found, glob(partition, "apex/*")...)
		}
	}
	for _, path := range found {
		if name := t.apexName(path); name != "" && t.apexes[name] == "" && len(glob(path, "*")) > 0 {
			t.apexes[name] = path
		}
	}
	for _, path := range found {
		packed := strings.TrimSuffix(strings.TrimSuffix(path, ".apex"), ".capex")
		// Google's builds name the files after packages of their own.
		name := strings.Replace(t.apexName(packed), "com.google.android.", "com.android.", 1)
		if packed != path && !isDir(path) && t.apexes[name] == "" && !slices.Contains(t.Packed, name) {
			t.Packed = append(t.Packed, name)
		}
	}
}

// apexName returns the name under which an APEX is mounted, or "" if that is unfit for a path.
func (t *Tree) apexName(dir string) string {
	name := manifestName(dir)
	if name == "" {
		name, _, _ = strings.Cut(filepath.Base(dir), "@")
		name = strings.TrimSuffix(strings.TrimSuffix(strings.TrimSuffix(name, ".apex"), ".debug"), ".release")
	}
	if name == "com.android.vndk.current" {
		name = t.vndkAPEX()
	}
	if strings.ContainsAny(name, "/:\n\x00") || strings.HasPrefix(name, ".") {
		return ""
	}
	return name
}

func manifestName(dir string) string {
	// The name is the first field of the protocol buffer, and short enough for a length of one byte.
	const firstString = 0x0a
	if data, _ := os.ReadFile(dir + "/apex_manifest.pb"); len(data) > 2 && data[0] == firstString && data[1] < 0x80 && int(data[1]) <= len(data)-2 {
		return string(data[2:][:data[1]])
	}
	var manifest struct{ Name string }
	data, _ := os.ReadFile(dir + "/apex_manifest.json")
	_ = json.Unmarshal(data, &manifest) // Without one, the folder's name will do.
	return manifest.Name
}

func (t *Tree) vndkAPEX() string { return "com.android.vndk.v" + t.Properties["ro.vndk.version"] }

func (t *Tree) apexNames() []string { return slices.Sorted(maps.Keys(t.apexes)) }

// hostPath returns where a path in a partition or an APEX is on the host, or "".
func (t *Tree) hostPath(path string) string {
	folders := t.partitions
	if rest, inAPEX := strings.CutPrefix(path, "/apex"); inAPEX {
		folders, path = t.apexes, rest
	}
	name, rest, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if folders[name] == "" {
		return ""
	}
	return folders[name] + "/" + rest
}
