package seccompdev

import (
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// A closeWatch hears, through inotify, when an open of a lent file ends. That
// is after its last descriptor and its last mapping, which is Linux's rule for
// the release of a binder device too.
type closeWatch struct {
	fd int

	mu      sync.Mutex
	watches map[int]func()
}

func newCloseWatch() (*closeWatch, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("inotify: %w; raise fs.inotify.max_user_instances", err)
	}
	w := &closeWatch{fd: fd, watches: map[int]func(){}}
	go w.listen(os.NewFile(uintptr(fd), "inotify"))
	return w, nil
}

// add has closed called, on a goroutine of its own, after an open of the file
// has ended. Several ends in a row may bring only one call.
func (w *closeWatch) add(file *lentFile, closed func()) (remove func(), err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var watch int
	err = file.use(func(fd int) error {
		watch, err = unix.InotifyAddWatch(w.fd, ownPath(fd), unix.IN_CLOSE_NOWRITE)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("inotify: %w; raise fs.inotify.max_user_watches", err)
	}
	w.watches[watch] = closed
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.watches, watch)
		_, _ = unix.InotifyRmWatch(w.fd, uint32(watch)) // The watch is ours.
	}, nil
}

func (w *closeWatch) listen(events *os.File) {
	buffer := make([]byte, 256*unix.SizeofInotifyEvent)
	for {
		n, err := events.Read(buffer)
		if err != nil {
			return
		}
		// An event on a file has no name, so all have one size.
		for event := range slices.Chunk(buffer[:n], unix.SizeofInotifyEvent) {
			watch, mask := int32(binary.LittleEndian.Uint32(event)), binary.LittleEndian.Uint32(event[4:])
			for _, closed := range w.concerned(int(watch), mask) {
				go closed()
			}
		}
	}
}

func (w *closeWatch) concerned(watch int, mask uint32) []func() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if mask&unix.IN_Q_OVERFLOW != 0 {
		return slices.Collect(maps.Values(w.watches))
	}
	if closed := w.watches[watch]; closed != nil && mask&unix.IN_CLOSE_NOWRITE != 0 {
		return []func(){closed}
	}
	return nil
}
