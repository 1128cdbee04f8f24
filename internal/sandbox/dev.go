package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	hiddenDir = "/dev/.binderfuse"
	hostDev   = hiddenDir + "/host"
	toolDir   = hiddenDir + "/bin"
)

var deviceNames = []string{"binder", "hwbinder", "vndbinder"}

// A graft is a mount to be made in the new /dev.
type graft struct{ source, target string }

// buildDev covers /dev with a copy that has the binder names too.
func buildDev(tool, join string) error {
	grafts := []graft{{"/dev", hostDev}}
	if tool != "" {
		grafts = append(grafts, graft{tool, toolDir + "/binderfuse"})
	}
	if join != "" {
		if _, err := os.Stat(filepath.Join(join, "binder-control")); err != nil {
			return fmt.Errorf("%s is not a live mount; start `binderfuse mount` there first (%w)", join, err)
		}
		grafts = append(grafts, graft{join, MountDir})
	}
	if err := coverDev(grafts); err != nil {
		return fmt.Errorf("making a private /dev: %w", err)
	}
	if err := mirrorHost(); err != nil {
		return fmt.Errorf("making a private /dev: %w", err)
	}
	for _, name := range deviceNames {
		// Not a bind mount: each open must look the name up in the mount.
		if err := os.Symlink("binderfs/"+name, "/dev/"+name); err != nil {
			return err
		}
	}
	return nil
}

// coverDev takes hold of the grafts' sources first, since they may lie under /dev.
func coverDev(grafts []graft) error {
	trees := make([]int, len(grafts))
	for i, g := range grafts {
		tree, err := unix.OpenTree(unix.AT_FDCWD, g.source, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_RECURSIVE)
		if err != nil {
			return &os.PathError{Op: "open_tree", Path: g.source, Err: err}
		}
		defer unix.Close(tree)
		trees[i] = tree
	}
	if err := unix.Mount("binderfuse", "/dev", "tmpfs", unix.MS_NOSUID, "mode=755"); err != nil {
		return &os.PathError{Op: "mount", Path: "/dev", Err: err}
	}
	defer unix.Umask(unix.Umask(0o022))
	if err := errors.Join(os.MkdirAll(toolDir, 0o755), os.Mkdir(MountDir, 0o755)); err != nil {
		return err
	}
	for i, g := range grafts {
		var stat unix.Stat_t
		if err := unix.Fstat(trees[i], &stat); err != nil {
			return &os.PathError{Op: "stat", Path: g.source, Err: err}
		}
		if err := makeMountPoint(g.target, stat.Mode&unix.S_IFMT == unix.S_IFDIR); err != nil {
			return err
		}
		if err := unix.MoveMount(trees[i], "", unix.AT_FDCWD, g.target, unix.MOVE_MOUNT_F_EMPTY_PATH); err != nil {
			return &os.PathError{Op: "move_mount", Path: g.target, Err: err}
		}
	}
	return nil
}

func makeMountPoint(path string, directory bool) error {
	if directory {
		return os.MkdirAll(path, 0o755)
	}
	return os.NewSyscallError("mknod "+path, unix.Mknod(path, unix.S_IFREG, 0))
}

func mirrorHost() error {
	entries, err := os.ReadDir(hostDev)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		target := "/dev/" + entry.Name()
		if target == hiddenDir || target == MountDir || slices.Contains(deviceNames, entry.Name()) {
			continue
		}
		// An entry may vanish while we work.
		if err := mirror(entry, hostDev+"/"+entry.Name(), target); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func mirror(entry fs.DirEntry, source, target string) error {
	switch {
	case entry.Name() == "ptmx": // It works only from the directory that holds its pts.
		return os.Symlink(source[len("/dev/"):], target)
	case entry.Type() == fs.ModeSymlink:
		destination, err := os.Readlink(source)
		if err != nil {
			return err
		}
		return os.Symlink(destination, target)
	}
	if err := makeMountPoint(target, entry.IsDir()); err != nil {
		return err
	}
	return os.NewSyscallError("mount "+target, unix.Mount(source, target, "", unix.MS_BIND|unix.MS_REC, ""))
}
