package host

import "sync/atomic"

// A SharedFD is a descriptor that is closed by its last user, so that a late
// answer can never go to another file with the same number.
type SharedFD struct {
	FD    int
	close func()
	users atomic.Int64
}

// NewSharedFD returns a descriptor with one user, the caller.
func NewSharedFD(fd int, closeFD func()) *SharedFD {
	s := &SharedFD{FD: fd, close: closeFD}
	s.users.Store(1)
	return s
}

// Acquire adds a user, and reports false if the descriptor is closed already.
func (s *SharedFD) Acquire() bool {
	for {
		users := s.users.Load()
		if users == 0 {
			return false
		}
		if s.users.CompareAndSwap(users, users+1) {
			return true
		}
	}
}

// Release removes a user.
func (s *SharedFD) Release() {
	left := s.users.Add(-1)
	if left == 0 {
		s.close()
	}
}
