package remote

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// FileID identifies a file by device and inode number.
type FileID struct{ Device, Inode uint64 }

// A Region is a stretch of address space that maps a file.
type Region struct {
	Start, End uint64
	Offset     uint64 // in the file
	File       FileID
	Shared     bool // MAP_SHARED
}

// A MappingWatch finds where a process has mapped a file, and notices when it
// no longer has. It is safe for concurrent use.
type MappingWatch struct {
	// Choose, if set before the first use, says which of the file's regions is
	// the one to watch. It is asked until it finds one. The default is the lowest.
	Choose func(regions []Region) (Region, bool)

	process *Process
	file    FileID
	maps    int // bound to the address space, so it is empty after exec

	mu        sync.Mutex
	region    Region // zero until found
	gone      bool
	entry     []byte // the region's name under the process's /proc directory
	scannedAt uint64 // the value of watchesMade
}

var (
	watchesMade  atomic.Uint64
	queryMissing atomic.Bool
)

// WatchMapping watches the present address space of p, whose thread tid is.
func (p *Process) WatchMapping(tid int, file FileID) (*MappingWatch, error) {
	maps, err := unix.Open(procPath(p.lastingThread(tid), "maps"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("mappings of process %d: %w", p.PID, err)
	}
	watchesMade.Add(1)
	return &MappingWatch{process: p, file: file, maps: maps}, nil
}

// Close ends the watch.
func (w *MappingWatch) Close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	unix.Close(w.maps)
	w.maps, w.gone = -1, true
}

// Region returns the mapping. Once any of it is unmapped, it fails for good.
func (w *MappingWatch) Region() (Region, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.gone:
	case w.region.End == 0:
		if region, found := w.choose(w.scan()); found {
			w.region = region
			w.entry = fmt.Appendf(nil, "map_files/%x-%x\x00", w.region.Start, w.region.End)
		}
	case !w.seemsUnchanged():
		w.gone = true
		for _, r := range w.scan() {
			w.gone = w.gone && r != w.region
		}
	}
	return w.region, w.region.End != 0 && !w.gone
}

func (w *MappingWatch) choose(regions []Region) (Region, bool) {
	switch {
	case w.Choose != nil:
		return w.Choose(regions)
	case len(regions) == 0:
		return Region{}, false
	}
	return regions[0], true
}

// SpaceGone reports whether the address space has ended, by exit or exec.
func (w *MappingWatch) SpaceGone() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	n, _ := unix.Pread(w.maps, make([]byte, 1), 0)
	return n <= 0
}

// seemsUnchanged is the cheap check that spares most scans.
func (w *MappingWatch) seemsUnchanged() bool {
	if !queryMissing.Load() {
		region, errno := queryRegion(w.maps, w.region.Start)
		if errno != unix.ENOTTY {
			return errno == 0 && region == w.region
		}
		queryMissing.Store(true)
	}
	// This shows only that some file fills the same addresses. The likely
	// impostor is a device opened since, so any open calls for a scan.
	return w.scannedAt == watchesMade.Load() && entryExists(w.process.dir, w.entry)
}

// scan lists the file's regions, joining those that mprotect has split.
func (w *MappingWatch) scan() (regions []Region) {
	w.scannedAt = watchesMade.Load()
	text, _ := readAll(w.maps)
	wanted := fmt.Appendf(nil, " %02x:%02x %d ", unix.Major(w.file.Device), unix.Minor(w.file.Device), w.file.Inode)
	for line := range bytes.Lines(text) {
		// Count the fields, since a path could imitate the numbers.
		head, _, found := bytes.Cut(line, wanted)
		if !found || bytes.Count(head, []byte(" ")) != 2 {
			continue
		}
		r, permissions := Region{File: w.file}, ""
		if _, err := fmt.Sscanf(string(head), "%x-%x %s %x", &r.Start, &r.End, &permissions, &r.Offset); err != nil {
			continue
		}
		r.Shared = strings.HasSuffix(permissions, "s")
		if last := len(regions) - 1; last >= 0 && regions[last].continuesAs(r) {
			regions[last].End = r.End
		} else {
			regions = append(regions, r)
		}
	}
	return regions
}

func (r Region) continuesAs(next Region) bool {
	return r.End == next.Start && r.Offset+(r.End-r.Start) == next.Offset
}
