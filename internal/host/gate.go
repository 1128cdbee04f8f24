package host

import (
	"sync"
	"sync/atomic"
)

// A system call that stalls on a client, say on a page that the client serves
// itself, costs us a thread. These bound how many threads one open and one user
// can take. The rest of their calls wait as goroutines.
const (
	stallsPerOpen = 16
	stallsPerUser = 1024
)

// A semaphore costs one atomic operation each way while nobody has to wait.
type semaphore struct {
	room  atomic.Int32 // negative by the number who wait
	turns chan struct{}
}

func newSemaphore(room int32) *semaphore {
	s := &semaphore{turns: make(chan struct{}, room)}
	s.room.Store(room)
	return s
}

func (s *semaphore) enter() {
	left := s.room.Add(-1)
	if left < 0 {
		<-s.turns
	}
}

func (s *semaphore) leave() {
	left := s.room.Add(1)
	if left <= 0 {
		s.turns <- struct{}{}
	}
}

// A gate admits a bounded number of one open's system calls that may stall.
type gate struct{ open, user *semaphore }

func (g gate) enter() {
	g.open.enter()
	g.user.enter()
}

func (g gate) leave() {
	g.user.leave()
	g.open.leave()
}

// gates keeps the part of a gate that a user's opens share.
type gates struct {
	mu    sync.Mutex
	users map[uint32]*semaphore
}

func (g *gates) newGate(uid uint32) gate {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.users == nil {
		g.users = map[uint32]*semaphore{}
	}
	if g.users[uid] == nil {
		g.users[uid] = newSemaphore(stallsPerUser)
	}
	return gate{newSemaphore(stallsPerOpen), g.users[uid]}
}
