// Package tree owns what we know of an unpacked Android system: where its
// partitions, APEXes, properties, manifests and services are, and how to lay
// them out so that its programs run.
package tree

import (
	"debug/elf"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/android/property"
)

// A Tree is an unpacked Android system.
type Tree struct {
	// Dir is the folder that the user named.
	Dir string
	// Properties are those of its build.prop files.
	Properties property.Values
	// Packed names the APEXes that are there only as archives, which we cannot use.
	Packed []string

	// partitions and apexes give the folder on the host, by name.
	partitions, apexes map[string]string
}

// partitionNames are in the order in which their properties override each other.
var partitionNames = []string{"system", "system_ext", "vendor", "odm", "product"}

// Open looks at the tree in dir. Its errors name the cause and the remedy.
func Open(dir string) (*Tree, error) {
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	info, err := os.Stat(dir)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return nil, fmt.Errorf("%s is a file; unpack it, and name the folder (%s)", dir, unpackingAdvice(dir))
	}
	t := &Tree{Dir: dir, partitions: map[string]string{}, apexes: map[string]string{}}
	if err := t.findPartitions(absolute); err != nil {
		return nil, err
	}
	t.readProperties(absolute)
	t.findAPEXes(absolute)
	return t, t.checkLinker()
}

func unpackingAdvice(file string) string {
	switch strings.ToLower(filepath.Ext(file)) {
	case ".apex", ".capex":
		return "an APEX is only a part of a system: `deapexer extract` it into the tree's apex folder"
	case ".img":
		return "simg2img expands a sparse image and lpunpack splits super.img; then use `fsck.erofs --extract`, or debugfs's rdump for ext4"
	}
	return "it should hold system/bin and system/build.prop"
}

func (t *Tree) findPartitions(dir string) error {
	// The system may be inside the image of a phone's root, or be all there is.
	for _, system := range []string{dir + "/system", dir + "/system/system", dir} {
		if isDir(system+"/bin") && exists(system+"/build.prop") {
			t.partitions["system"] = system
			break
		}
	}
	system := t.partitions["system"]
	if system == "" {
		if images, _ := filepath.Glob(filepath.Join(globQuote(dir), "*.img")); len(images) > 0 {
			return fmt.Errorf("%s holds packed images such as %s; unpack each into a folder of its name (%s)",
				t.Dir, filepath.Base(images[0]), unpackingAdvice(images[0]))
		}
		return fmt.Errorf("%s is no Android tree: it has no system/bin with a system/build.prop beside it; name the folder that holds system and vendor", t.Dir)
	}
	for _, name := range partitionNames[1:] {
		for _, parent := range []string{dir, system, t.partitions["vendor"]} {
			if parent != "" && t.partitions[name] == "" && isPartition(parent+"/"+name) {
				t.partitions[name] = parent + "/" + name
			}
		}
	}
	return nil
}

// isPartition tells a partition from the mount point or links that stand for one.
func isPartition(dir string) bool {
	if target, err := os.Readlink(dir); err == nil && filepath.IsAbs(target) {
		if top, _, _ := strings.Cut(target[1:], "/"); slices.Contains(partitionNames, top) {
			return false // It leads somewhere on the phone, not on this host.
		}
	}
	entries, _ := os.ReadDir(dir) // What cannot be listed is none.
	return slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return entry.Type()&os.ModeSymlink == 0 })
}

func (t *Tree) readProperties(dir string) {
	t.Properties = property.Values{}
	files := []string{dir + "/default.prop"}
	for _, name := range partitionNames {
		if partition := t.partitions[name]; partition != "" {
			files = append(files, partition+"/etc/prop.default", partition+"/default.prop", partition+"/build.prop", partition+"/etc/build.prop")
		}
	}
	for _, file := range files {
		_, _ = t.Properties.ReadFile(file) // Most are absent, and init skips a bad line too.
	}
	// Since Android 10, init derives these from the partitions' own.
	for _, key := range []string{"brand", "device", "manufacturer", "model", "name"} {
		for _, source := range []string{"product", "odm", "vendor", "system_ext", "system"} {
			if value := t.Properties["ro.product."+source+"."+key]; value != "" && t.Properties["ro.product."+key] == "" {
				t.Properties["ro.product."+key] = value
			}
		}
	}
}

// APILevel returns the tree's, as --api takes it.
func (t *Tree) APILevel() string {
	level := t.Properties["ro.build.version.sdk"]
	if level != "35" {
		return level
	}
	// Android 15's service manager changed with its quarterly releases, which only the build id tells apart.
	switch id := t.Properties["ro.build.id"]; {
	case strings.HasPrefix(id, "AP4"):
		return "35b"
	case strings.HasPrefix(id, "A"):
		return "35a"
	}
	return level
}

// Manifests returns the VINTF manifests and their folders of fragments, the device's first.
func (t *Tree) Manifests() (paths []string) {
	for _, name := range []string{"vendor", "odm", "system", "system_ext", "product"} {
		partition := t.partitions[name]
		if partition == "" {
			continue
		}
		for _, manifest := range []string{partition + "/etc/vintf/manifest.xml", partition + "/manifest.xml"} {
			if exists(manifest) {
				paths = append(paths, manifest)
				break
			}
		}
		paths = append(paths, glob(partition, "etc/vintf/manifest/*.xml")...)
	}
	for _, apex := range t.apexNames() {
		paths = append(paths, glob(t.apexes[apex], "etc/vintf/*.xml")...)
	}
	return paths
}

// machines are the architectures whose programs this one runs itself.
var machines = map[string][]elf.Machine{
	"amd64": {elf.EM_X86_64, elf.EM_386},
	"arm64": {elf.EM_AARCH64, elf.EM_ARM},
}[runtime.GOARCH]

var machineNames = map[elf.Machine]string{
	elf.EM_X86_64: "x86-64", elf.EM_386: "x86", elf.EM_AARCH64: "arm64", elf.EM_ARM: "arm", elf.EM_RISCV: "RISC-V",
}

// checkLinker makes sure that the tree has a dynamic linker that can run here.
func (t *Tree) checkLinker() error {
	system := t.partitions["system"]
	dirs := []string{system + "/bin/bootstrap", system + "/bin"}
	if apex := t.apexes[runtimeAPEX]; apex != "" {
		dirs = append(dirs, apex+"/bin")
	}
	for _, name := range []string{"linker64", "linker"} {
		for _, dir := range dirs {
			linker, err := elf.Open(dir + "/" + name)
			if err != nil {
				continue
			}
			linker.Close()
			if !slices.Contains(machines, linker.Machine) {
				return fmt.Errorf("%s is built for %s, and this machine is %s; use a build or a machine that matches, since qemu-user does not pass binder's ioctls on",
					t.Dir, machineName(linker.Machine), machineName(machines[0]))
			}
			return nil
		}
	}
	return fmt.Errorf("%s has no dynamic linker in system/bin/bootstrap or system/bin; unpack the APEX %s into its apex folder with `deapexer extract`", t.Dir, runtimeAPEX)
}

func machineName(machine elf.Machine) string {
	if name, known := machineNames[machine]; known {
		return name
	}
	return machine.String()
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// glob matches a pattern below a folder, whose own name is taken literally.
func glob(dir, pattern string) []string {
	matches, _ := filepath.Glob(globQuote(dir) + "/" + pattern) // Our patterns are well formed.
	return matches
}

var globQuote = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`).Replace
