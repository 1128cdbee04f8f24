package seccompdev

import (
	"encoding/binary"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

const (
	// treeMinor, with major 0, is the device number of every tree: the last that
	// Linux would give to a file system with no disk.
	treeMinor = 1<<20 - 1
	// firstLinkInode numbers the links in /dev, beyond any entry of a tree.
	firstLinkInode = 1 << 30
)

var fileTypes = map[binderfs.Kind]uint32{
	binderfs.Directory: unix.S_IFDIR, binderfs.Text: unix.S_IFREG, binderfs.Control: unix.S_IFCHR, binderfs.Device: unix.S_IFCHR,
}

// stat describes an entry or a link.
func (p place) stat() unix.Statx_t {
	names := p.tree.names
	created := unix.StatxTimestamp{Sec: names.Created.Unix(), Nsec: uint32(names.Created.Nanosecond())}
	stat := unix.Statx_t{
		Mask: unix.STATX_BASIC_STATS, Blksize: uint32(os.Getpagesize()), Nlink: 1, Dev_minor: treeMinor,
		Atime: created, Mtime: created, Ctime: created,
	}
	if p.link != "" {
		owner := names.Access(names.Root)
		stat.Mode, stat.Uid, stat.Gid = unix.S_IFLNK|0o777, owner.UID, owner.GID
		stat.Ino, stat.Size = uint64(firstLinkInode+slices.Index(binderfs.StandardDevices, p.name)), uint64(len(p.link))
		return stat
	}
	access, fileType := names.Access(p.entry), fileTypes[p.entry.Kind]
	stat.Mode, stat.Uid, stat.Gid = uint16(fileType|access.Permissions), access.UID, access.GID
	stat.Ino = uint64(p.entry.Inode)
	switch fileType {
	case unix.S_IFCHR:
		stat.Rdev_major, stat.Rdev_minor = binderfs.Major, p.entry.Minor
	case unix.S_IFDIR:
		stat.Nlink = 2
	}
	return stat
}

func encodeStatx(stat unix.Statx_t) []byte {
	encoded, _ := binary.Append(nil, le, stat) // It has a fixed size.
	return encoded
}

// A statLayout gives the offsets in one convention's struct stat. Every field
// is little-endian and our numbers are small, so only the low word is written.
type statLayout struct {
	total, timeSize                       int
	dev, mode, nlink, uid, gid, rdev      int
	inode, shortInode, size, block, times int
}

var statLayouts = map[seccomp.Convention]statLayout{
	seccomp.AMD64: {total: 144, timeSize: 8, inode: 8, shortInode: 8, nlink: 16, mode: 24, uid: 28, gid: 32, rdev: 40, size: 48, block: 56, times: 72},
	seccomp.ARM64: {total: 128, timeSize: 8, inode: 8, shortInode: 8, mode: 16, nlink: 20, uid: 24, gid: 28, rdev: 32, size: 48, block: 56, times: 72},
	seccomp.I386:  {total: 96, timeSize: 4, inode: 88, shortInode: 12, mode: 16, nlink: 20, uid: 24, gid: 28, rdev: 32, size: 44, block: 52, times: 64},
	seccomp.ARM:   {total: 104, timeSize: 4, inode: 96, shortInode: 12, mode: 16, nlink: 20, uid: 24, gid: 28, rdev: 32, size: 48, block: 56, times: 72},
}

func encodeStat(convention seccomp.Convention, stat unix.Statx_t) []byte {
	at := statLayouts[convention]
	encoded := make([]byte, at.total)
	put := func(offset int, value uint64) { le.PutUint32(encoded[offset:], uint32(value)) }
	put(at.dev, unix.Mkdev(stat.Dev_major, stat.Dev_minor))
	put(at.rdev, unix.Mkdev(stat.Rdev_major, stat.Rdev_minor))
	put(at.inode, stat.Ino)
	put(at.shortInode, stat.Ino)
	put(at.mode, uint64(stat.Mode))
	put(at.nlink, uint64(stat.Nlink))
	put(at.uid, uint64(stat.Uid))
	put(at.gid, uint64(stat.Gid))
	put(at.size, stat.Size)
	put(at.block, uint64(stat.Blksize))
	for i, time := range []unix.StatxTimestamp{stat.Atime, stat.Mtime, stat.Ctime} {
		put(at.times+2*i*at.timeSize, uint64(time.Sec))
		put(at.times+(2*i+1)*at.timeSize, uint64(time.Nsec))
	}
	return encoded
}
