package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
)

const (
	hiddenDir = "/dev/.binderfuse"
	hostDev   = hiddenDir + "/host"
	toolDir   = hiddenDir + "/bin"
)

// A graft is a mount to be made in the new /dev.
type graft struct{ source, target string }

// buildDev covers /dev with a copy that has the binder names too.
func buildDev(config Config) error {
	grafts := []graft{{"/dev", hostDev}}
	if config.Tool != "" {
		grafts = append(grafts, graft{config.Tool, toolDir + "/binderfuse"})
	}
	if join := config.Join; join != "" {
		if _, err := os.Stat(filepath.Join(join, "binder-control")); err != nil {
			return fmt.Errorf("%s is not a live mount; start `binderfuse mount` there first (%w)", join, err)
		}
		grafts = append(grafts, graft{join, MountDir})
	}
	defer unix.Umask(unix.Umask(0))
	if err := coverDev(grafts); err != nil {
		return fmt.Errorf("making a private /dev: %w", err)
	}
	ours := append([]string{hiddenDir, MountDir}, config.OwnDev...)
	for _, name := range binderfs.StandardDevices {
		// Not a bind mount: each open must look the name up in the mount.
		if err := os.Symlink("binderfs/"+name, "/dev/"+name); err != nil {
			return err
		}
		ours = append(ours, "/dev/"+name)
	}
	if err := mirrorHost(ours); err != nil {
		return fmt.Errorf("making a private /dev: %w", err)
	}
	return nil
}

// coverDev takes hold of the grafts' sources first, since they may lie under /dev.
func coverDev(grafts []graft) error {
	trees := make([]int, len(grafts))
	for i, g := range grafts {
		tree, err := cloneTree(g.source)
		if err != nil {
			return err
		}
		defer unix.Close(tree)
		trees[i] = tree
	}
	if err := cmp.Or(mountMemory("/dev", "mode=755"), os.Mkdir(MountDir, 0o755), linkUnderMount()); err != nil {
		return err
	}
	for i, g := range grafts {
		if err := attachTree(trees[i], g.target); err != nil {
			return err
		}
	}
	return nil
}

// linkUnderMount is for a chroot that is given /dev by a plain `mount --bind`,
// which leaves the binderfs behind. It sees what lies under the mount point:
// links that lead to the devices through /proc.
func linkUnderMount() error {
	for _, name := range binderfs.StandardDevices {
		device := MountDir + "/" + name
		if err := os.Symlink(fmt.Sprint("/proc/", os.Getpid(), "/root", device), device); err != nil {
			return err
		}
	}
	return nil
}

func mirrorHost(except []string) error {
	entries, err := os.ReadDir(hostDev)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		target := "/dev/" + entry.Name()
		if slices.Contains(except, target) {
			continue
		}
		// An entry may vanish while we work.
		if err := mirror(hostDev+"/"+entry.Name(), target); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// mirror makes a real copy of a device where that is allowed, since only that
// survives a plain `mount --bind /dev`. Anything else is a bind mount.
func mirror(source, target string) error {
	var stat unix.Stat_t
	if err := unix.Lstat(source, &stat); err != nil {
		return &os.PathError{Op: "lstat", Path: source, Err: err}
	}
	switch kind := stat.Mode & unix.S_IFMT; {
	case kind == unix.S_IFLNK && target != "/dev/ptmx":
		return copyLink(source, target)
	case kind == unix.S_IFDIR:
		copyFolder(source, target, stat)
	case copyDevice(target, stat) && !hasAttributes(source):
		return nil
	case target == "/dev/ptmx":
		return linkPtmx()
	}
	if err := makeMountPoint(target, stat.Mode); err != nil {
		return err
	}
	return os.NewSyscallError("mount "+target, unix.Mount(source, target, "", unix.MS_BIND|unix.MS_REC, ""))
}

// linkPtmx is needed since ptmx works only from the folder that holds its pts, and so not as a bind mount.
func linkPtmx() error {
	target := hostDev[len("/dev/"):] + "/ptmx" // A terminal made through this has a longer name.
	if unix.Access(hostDev+"/pts/ptmx", unix.R_OK|unix.W_OK) == nil {
		target = "pts/ptmx"
	}
	if err := os.Symlink(target, "/dev/ptmx"); !errors.Is(err, fs.ErrExist) { // A copy is better still.
		return err
	}
	return nil
}

func copyLink(source, target string) error {
	destination, err := os.Readlink(source)
	if err != nil {
		return err
	}
	return os.Symlink(destination, target)
}

// copyDevice reports whether it made a copy.
func copyDevice(target string, stat unix.Stat_t) bool {
	if kind := stat.Mode & unix.S_IFMT; kind != unix.S_IFCHR && kind != unix.S_IFBLK || unix.Mknod(target, stat.Mode, int(stat.Rdev)) != nil {
		return false
	}
	if (stat.Uid != 0 || stat.Gid != 0) && unix.Lchown(target, int(stat.Uid), int(stat.Gid)) != nil {
		os.Remove(target)
		return false
	}
	return true
}

// hasAttributes reports an ACL or a security label, which a copy would lack.
func hasAttributes(path string) bool {
	size, _ := unix.Llistxattr(path, nil)
	return size > 0
}

// copyFolder fills a mount point with the devices that will cover it. Only a
// plain `mount --bind /dev` sees them, so what fails is merely missing there.
func copyFolder(source, target string, folder unix.Stat_t) {
	var parent unix.Stat_t
	if os.Mkdir(target, 0o755) != nil || unix.Stat(filepath.Dir(source), &parent) != nil || parent.Dev != folder.Dev || os.Geteuid() != 0 {
		return
	}
	entries, _ := os.ReadDir(source)
	for _, entry := range entries {
		from, to := source+"/"+entry.Name(), target+"/"+entry.Name()
		var stat unix.Stat_t
		switch {
		case entry.Type() == fs.ModeSymlink:
			_ = copyLink(from, to)
		case unix.Lstat(from, &stat) != nil:
		case entry.IsDir():
			copyFolder(from, to, stat)
		default:
			copyDevice(to, stat)
		}
	}
}
