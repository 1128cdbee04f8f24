package fusedev

import "sync"

// A system call that stalls on a client costs us a thread. These bound how
// many one client can take; the rest of its calls wait as goroutines.
const (
	stallsPerOpen = 16
	stallsPerUser = 1024
)

// A gate admits a bounded number of one open's system calls that may stall.
type gate struct{ open, user chan struct{} }

func (g gate) enter() {
	g.open <- struct{}{}
	g.user <- struct{}{}
}

func (g gate) leave() {
	<-g.user
	<-g.open
}

// gates keeps the part of a gate that a user's opens share.
type gates struct {
	mu    sync.Mutex
	users map[uint32]chan struct{}
}

func (g *gates) newGate(uid uint32) gate {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.users == nil {
		g.users = map[uint32]chan struct{}{}
	}
	if g.users[uid] == nil {
		g.users[uid] = make(chan struct{}, stallsPerUser)
	}
	return gate{make(chan struct{}, stallsPerOpen), g.users[uid]}
}
