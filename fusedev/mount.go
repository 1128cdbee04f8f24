package fusedev

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

const (
	fuseDevice = "/dev/fuse"
	subtype    = "binderfuse"
	fsType     = "fuse." + subtype
	fusermount = "fusermount3"
)

// A mount is our entry in the mount table.
type mount struct {
	dir    string
	device uint64
	helper bool // fusermount3 made it, and must undo it
}

// mountAt returns the mount and the descriptor on which its requests arrive.
func mountAt(dir string, forOthers bool) (*mount, int, error) {
	dir, err := prepareMountPoint(dir)
	if err != nil {
		return nil, 0, err
	}
	m := &mount{dir: dir}
	fd, err := mountDirectly(dir)
	if errors.Is(err, errMayNotMount) && os.Geteuid() != 0 {
		if _, missing := exec.LookPath(fusermount); missing == nil {
			m.helper = true
			fd, err = mountWithHelper(dir, forOthers)
		}
	}
	if err != nil {
		return nil, 0, err
	}
	m.device, _ = ourMountAt(dir)
	return m, fd, nil
}

// prepareMountPoint resolves dir, and clears away what a killed daemon left there.
func prepareMountPoint(dir string) (string, error) {
	if target, err := filepath.EvalSymlinks(dir); err == nil {
		dir = target
	} else if parent, err := filepath.EvalSymlinks(filepath.Dir(dir)); err == nil {
		dir = filepath.Join(parent, filepath.Base(dir)) // A stale mount fails even lstat.
	}
	if _, ours := ourMountAt(dir); ours {
		if err := unix.Statfs(dir, new(unix.Statfs_t)); !errors.Is(err, unix.ENOTCONN) {
			return "", fmt.Errorf("%s is served by another binderfuse; stop that one or choose another directory", dir)
		}
		if _, err := (&mount{dir: dir, helper: os.Geteuid() != 0}).unmount(); err != nil {
			return "", fmt.Errorf("removing the stale mount on %s: %w", dir, err)
		}
	}
	switch info, err := os.Stat(dir); {
	case errors.Is(err, os.ErrNotExist):
		return "", fmt.Errorf("%s does not exist; create the directory first", dir)
	case err != nil:
		return "", err
	case !info.IsDir():
		return "", fmt.Errorf("%s is not a directory", dir)
	}
	return dir, nil
}

var errMayNotMount = errors.New("no right to mount FUSE: be root with CAP_SYS_ADMIN " +
	"(in Docker, pass --cap-add SYS_ADMIN --security-opt apparmor=unconfined), or install fuse3")

// CheckDevice says why /dev/fuse cannot be opened, and what to do about it, or returns nil.
// It is exported only for binderfuse's own packages.
func CheckDevice() error {
	fd, err := openFUSE()
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

func openFUSE() (int, error) {
	fd, err := unix.Open(fuseDevice, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENXIO):
		return 0, errors.New("there is no /dev/fuse: run `modprobe fuse`, or in Docker pass --device /dev/fuse")
	case err != nil:
		return 0, fmt.Errorf("cannot open /dev/fuse (%w): run `chmod 666 /dev/fuse` as root, "+
			"or in Docker pass --device /dev/fuse", err)
	}
	return fd, nil
}

func mountDirectly(dir string) (int, error) {
	fd, err := openFUSE()
	if err != nil {
		return 0, err
	}
	data := fmt.Sprintf("fd=%d,rootmode=40000,user_id=%d,group_id=%d,allow_other,default_permissions",
		fd, os.Geteuid(), os.Getegid())
	if err = unix.Mount(subtype, dir, fsType, unix.MS_NOSUID|unix.MS_NODEV, data); err == nil {
		return fd, nil
	}
	unix.Close(fd)
	if errors.Is(err, os.ErrPermission) {
		return 0, errMayNotMount
	}
	return 0, fmt.Errorf("mounting on %s: %w", dir, err)
}

// mountWithHelper has fusermount3 mount, and pass us the descriptor over a socket.
func mountWithHelper(dir string, forOthers bool) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer unix.Close(pair[0])
	theirs := os.NewFile(uintptr(pair[1]), "socket")
	defer theirs.Close()
	options := "default_permissions,fsname=" + subtype + ",subtype=" + subtype
	if forOthers {
		options += ",allow_other"
	}
	helper := exec.Command(fusermount, "-o", options, "--", dir)
	helper.ExtraFiles, helper.Env = []*os.File{theirs}, append(os.Environ(), "_FUSE_COMMFD=3")
	if err := runHelper(helper); err != nil {
		return 0, err
	}
	return remote.ReceiveFD(pair[0], 0)
}

func runHelper(helper *exec.Cmd) error {
	output, err := helper.CombinedOutput()
	if err != nil && len(output) > 0 {
		return errors.New(string(bytes.TrimSpace(output)))
	}
	return err
}

// unmount reports whether it could also end the connection, which open files
// would otherwise keep.
func (m *mount) unmount() (forced bool, err error) {
	const detach = unix.MNT_DETACH | unix.UMOUNT_NOFOLLOW
	if unix.Unmount(m.dir, detach|unix.MNT_FORCE) == nil {
		return true, nil
	}
	if !m.helper {
		// An old Linux lets only the real root force it, not that of a user namespace.
		return false, unix.Unmount(m.dir, detach)
	}
	if err := runHelper(exec.Command(fusermount, "-u", "-z", "--", m.dir)); err != nil || m.device == 0 {
		return false, err
	}
	abort := fmt.Sprintf("/sys/fs/fuse/connections/%d/abort", unix.Minor(m.device))
	return os.WriteFile(abort, []byte("1"), 0) == nil, nil
}

// ourMountAt reports whether dir is in a binderfuse, and gives its
// device number. It asks nothing of the mount, which may not be answering.
func ourMountAt(dir string) (device uint64, ours bool) {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, dir, unix.AT_STATX_DONT_SYNC, 0, &stat) != nil {
		return 0, false
	}
	table, _ := os.ReadFile("/proc/self/mountinfo")
	for line := range strings.Lines(string(table)) {
		mountPart, fsPart, _ := strings.Cut(line, " - ")
		if fields := strings.Fields(mountPart); len(fields) > 2 && fields[2] == fmt.Sprintf("%d:%d", stat.Dev_major, stat.Dev_minor) {
			return unix.Mkdev(stat.Dev_major, stat.Dev_minor), strings.HasPrefix(fsPart, fsType+" ")
		}
	}
	return 0, false
}
