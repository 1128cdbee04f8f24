package sandbox

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// cloneTree takes hold of what is at a path, and the mounts below it, for [attachTree].
func cloneTree(path string) (int, error) { return cloneTreeAt(unix.AT_FDCWD, path) }

func cloneTreeAt(dir int, path string) (int, error) {
	tree, err := unix.OpenTree(dir, path, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_RECURSIVE)
	if err != nil {
		return 0, &os.PathError{Op: "open_tree", Path: path, Err: err}
	}
	return tree, nil
}

// attachTree mounts it, and makes the mount point if there is none.
func attachTree(tree int, target string) error {
	var stat unix.Statx_t
	if err := unix.Statx(tree, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE, &stat); err != nil {
		return &os.PathError{Op: "stat", Path: target, Err: err}
	}
	if err := makeMountPoint(target, uint32(stat.Mode)); err != nil {
		return err
	}
	if err := unix.MoveMount(tree, "", unix.AT_FDCWD, target, unix.MOVE_MOUNT_F_EMPTY_PATH|unix.MOVE_MOUNT_T_SYMLINKS); err != nil {
		return &os.PathError{Op: "move_mount", Path: target, Err: err}
	}
	return nil
}

// makeMountPoint gives it the type of what will cover it if it can, since that
// is the type which a listing of the folder reports.
func makeMountPoint(path string, mode uint32) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if mode&unix.S_IFMT == unix.S_IFDIR {
		// MkdirAll would look first, and the seccomp transport makes /dev/binderfs seem to exist.
		if err := os.Mkdir(path, 0o755); !errors.Is(err, fs.ErrExist) {
			return err
		}
		return nil
	}
	// Since Linux 5.8, anyone may make the character device 0:0.
	err := unix.Mknod(path, mode&unix.S_IFMT, 0)
	if errors.Is(err, fs.ErrPermission) {
		err = unix.Mknod(path, unix.S_IFREG, 0)
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return &os.PathError{Op: "mknod", Path: path, Err: err}
	}
	return nil
}

// shadowFolder covers a read-only folder with one in memory that has the same
// entries, so that more can be added.
func shadowFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	defer folder.Close()
	entries, err := folder.ReadDir(0)
	if err != nil {
		return err
	}
	links := map[string]string{}
	for _, entry := range entries {
		if target, err := os.Readlink(path + "/" + entry.Name()); err == nil {
			links[entry.Name()] = target
		}
	}
	if err := mountMemory(path, "mode=755"); err != nil {
		return err
	}
	for _, entry := range entries {
		name := entry.Name()
		if target, isLink := links[name]; isLink {
			err = os.Symlink(target, path+"/"+name)
		} else {
			err = bindAt(int(folder.Fd()), name, path+"/"+name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func bindAt(dir int, name, target string) error {
	tree, err := cloneTreeAt(dir, name)
	if err != nil {
		return err
	}
	defer unix.Close(tree)
	return attachTree(tree, target)
}

func mountMemory(path, options string) error {
	if err := unix.Mount("binderfuse", path, "tmpfs", unix.MS_NOSUID, options); err != nil {
		return &os.PathError{Op: "mount", Path: path, Err: err}
	}
	return nil
}

// makeTreeReadOnly covers the mounts below the path too, from Linux 5.12 on.
func makeTreeReadOnly(path string) error {
	err := unix.MountSetattr(unix.AT_FDCWD, path, unix.AT_RECURSIVE, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY | unix.MOUNT_ATTR_NOSUID})
	if errors.Is(err, unix.ENOSYS) {
		return remountReadOnly(path)
	}
	return os.NewSyscallError("mount_setattr", err)
}

func remountReadOnly(path string) error {
	var stat unix.Statfs_t
	if err := unix.Statfs(path, &stat); err != nil {
		return &os.PathError{Op: "statfs", Path: path, Err: err}
	}
	locked := uintptr(stat.Flags) & (unix.MS_NODEV | unix.MS_NOEXEC) // A user namespace may not clear these.
	return os.NewSyscallError("remount", unix.Mount("", path, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY|unix.MS_NOSUID|locked, ""))
}
