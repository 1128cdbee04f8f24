// Package property owns Android's system properties: the shared area from which
// bionic reads them, the socket through which it sets them, and build.prop files.
package property

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"os"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// AreaPath is where bionic looks for the area, once, as a process starts.
const AreaPath = "/dev/__properties__"

// AreaSize is fixed, since readers map all of it at once.
const AreaSize = 1 << 20

// The layout of an area. A link counts from the end of the header, and 0 is none.
const (
	headerUsed    = 0
	headerSerial  = 4
	headerMagic   = 8
	headerVersion = 12
	headerSize    = 128
	magic         = 0x504f5250
	version       = 0xfc6ed0ab

	// A node stands for the part of a name between two dots.
	nodeLength   = 0
	nodeRecord   = 4
	nodeSmaller  = 8
	nodeGreater  = 12
	nodeChildren = 16
	nodeSize     = 20 // and then that part

	recordSerial   = 0
	recordValue    = 4
	recordLongLink = 60 // from the record to a long value
	recordSize     = 96 // and then the whole name
	valueSize      = recordSize - recordValue

	// The root node comes first. Readers take the old value from the slot after it during a change.
	backupSlot = headerSize + nodeSize

	serialDirty       = 1
	serialLong        = 1 << 16
	serialLengthShift = 24
)

// longNotice is what a reader that knows no long values gets for one.
const longNotice = "Too long for __system_property_get"

// An Area is the writer's side of a property area. It is safe for concurrent use.
type Area struct {
	mu     sync.Mutex
	memory []byte
	used   int
	// The writer follows no link in the memory, which a client may have damaged.
	root    node
	records map[string]*record
}

type node struct {
	offset                     int
	part                       string
	smaller, greater, children *node
}

type record struct {
	offset int
	serial uint32
	value  string
}

// Create makes an empty area in a new file. Bionic accepts it only if that belongs to user and group 0.
func Create(path string) (*Area, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o444)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if err := cmp.Or(file.Chown(0, 0), file.Chmod(0o444), file.Truncate(AreaSize)); err != nil {
		return nil, err
	}
	memory, err := unix.Mmap(int(file.Fd()), 0, AreaSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("mapping %s: %w", path, err)
	}
	a := &Area{memory: memory, used: headerSize, root: node{offset: headerSize}, records: map[string]*record{}}
	a.allocate(nodeSize + valueSize)
	a.store(headerMagic, magic)
	a.store(headerVersion, version)
	return a, nil
}

// Get returns a property's value, or "".
func (a *Area) Get(name string) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	if r := a.records[name]; r != nil {
		return r.value
	}
	return ""
}

// Set sets a property, and wakes those who wait for it. Its error is a [Refusal].
func (a *Area) Set(name, value string) error {
	if err := Check(name, value); err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch r := a.records[name]; {
	case r == nil:
		if err := a.add(name, value); err != nil {
			return err
		}
	case isReadOnly(name):
		return ErrReadOnly
	default:
		a.change(r, value)
	}
	a.store(headerSerial, a.load(headerSerial)+1)
	a.wake(headerSerial)
	return nil
}

func (a *Area) add(name, value string) error {
	if a.used+a.roomFor(name, value) > len(a.memory) {
		return ErrFull
	}
	n := &a.root
	for part := range strings.SplitSeq(name, ".") {
		slot, link := n.find(part)
		if *slot == nil {
			*slot = &node{offset: a.allocate(nodeSize + len(part) + 1), part: part}
			a.store((*slot).offset+nodeLength, uint32(len(part)))
			copy(a.memory[(*slot).offset+nodeSize:], part)
			a.link(link, (*slot).offset)
		}
		n = *slot
	}
	r := &record{offset: a.allocate(recordSize + len(name) + 1), value: value}
	copy(a.memory[r.offset+recordSize:], name)
	if len(value) >= valueSize {
		long := a.allocate(len(value) + 1)
		copy(a.memory[long:], value)
		binary.NativeEndian.PutUint32(a.memory[r.offset+recordLongLink:], uint32(long-r.offset))
		value, r.serial = longNotice, serialLong
	}
	copy(a.memory[r.offset+recordValue:], value)
	r.serial |= uint32(len(value)) << serialLengthShift
	a.store(r.offset+recordSerial, r.serial)
	a.link(n.offset+nodeRecord, r.offset)
	a.records[name] = r
	return nil
}

// roomFor returns the bytes that a new property takes.
func (a *Area) roomFor(name, value string) int {
	size := align(recordSize + len(name) + 1)
	if len(value) >= valueSize {
		size += align(len(value) + 1)
	}
	n := &a.root
	for part := range strings.SplitSeq(name, ".") {
		if n != nil {
			slot, _ := n.find(part)
			n = *slot
		}
		if n == nil {
			size += align(nodeSize + len(part) + 1)
		}
	}
	return size
}

// find returns where the child for a part is or belongs, here and in the memory.
func (n *node) find(part string) (slot **node, link int) {
	slot, link = &n.children, n.offset+nodeChildren
	for at := *slot; at != nil && at.part != part; at = *slot {
		if cmp.Or(cmp.Compare(len(part), len(at.part)), strings.Compare(part, at.part)) < 0 {
			slot, link = &at.smaller, at.offset+nodeSmaller
		} else {
			slot, link = &at.greater, at.offset+nodeGreater
		}
	}
	return slot, link
}

// change lets readers, who take no lock, see that they must read again.
func (a *Area) change(r *record, value string) {
	copy(a.memory[backupSlot:], r.value+"\x00")
	a.store(r.offset+recordSerial, r.serial|serialDirty)
	copy(a.memory[r.offset+recordValue:], value+"\x00")
	const counterMask = serialLong - 1
	r.value, r.serial = value, uint32(len(value))<<serialLengthShift|(r.serial+2)&counterMask
	a.store(r.offset+recordSerial, r.serial)
	a.wake(r.offset + recordSerial)
}

func align(size int) int { return (size + 3) &^ 3 }

func (a *Area) allocate(size int) (offset int) {
	offset = a.used
	a.used += align(size)
	a.store(headerUsed, uint32(a.used-headerSize))
	return offset
}

// link publishes an object, which must be complete.
func (a *Area) link(at, object int) { a.store(at, uint32(object-headerSize)) }
