package host

import (
	"runtime"
	"sync"
	"sync/atomic"
)

const (
	// backlog is how many requests in a row must be waiting to call for another reader.
	backlog = 32
	// roundsWithSpare is for how many rounds after a stall a spare reader is kept.
	roundsWithSpare = 100
)

// An Inbox is one reader's access to a transport's requests.
type Inbox interface {
	// Take fetches a request if one is waiting, and reports whether it did.
	// An error means that none will ever come again.
	Take() (bool, error)
	// Wait sleeps until Take may have something to report.
	Wait()
	// Handle serves the request last taken. It may stall on the client.
	Handle()
	// Close is called when the reader ends.
	Close()
}

// Readers are the goroutines that read a transport's requests. Each handles
// what it has read. One alone is fastest, since it stays warm and nothing is
// handed over. Others start when it is behind, stalled on a client, or about to
// be slow, and each ends when it finds another waiting.
type Readers struct {
	// NewInbox and Ended must be set before Start.
	NewInbox func() Inbox
	// Ended is called once, with the first error of any inbox.
	Ended func(error)
	// Spin lets a reader keep asking for a while before it sleeps.
	Spin bool

	waiting, busy atomic.Int32
	taken         atomic.Uint64 // requests so far
	takenBefore   uint64        // at the last round
	spareRounds   atomic.Int32  // how many more rounds a spare reader is kept
	rounds        Periodic
	end           sync.Once
}

// Start starts the first reader.
func (r *Readers) Start() {
	r.rounds.First, r.rounds.Task = roundTime, every(roundTime, r.relieve)
	r.ExpectDelay()
}

// ExpectDelay makes sure that some reader is free for the next request.
func (r *Readers) ExpectDelay() {
	if r.waiting.CompareAndSwap(0, 1) {
		go r.read()
	}
}

// relieve starts a reader if all have been stalled for a whole round. A client
// could stall each new reader in turn, and so hold others up a round at a time.
// So for a while after a stall, a reader is kept free during every request.
func (r *Readers) relieve() (again bool) {
	taken := r.taken.Load()
	if taken == r.takenBefore && r.busy.Load() > 0 && r.waiting.Load() == 0 {
		r.spareRounds.Store(roundsWithSpare)
		r.ExpectDelay()
	} else if r.spareRounds.Load() > 0 {
		r.spareRounds.Add(-1)
	}
	r.takenBefore = taken
	return r.busy.Load() > 0 || r.spareRounds.Load() > 0
}

// read is a reader's life. It starts out counted as waiting.
func (r *Readers) read() {
	self := reader{inbox: r.NewInbox(), spins: r.Spin}
	defer self.inbox.Close()
	for {
		if err := self.receive(); err != nil {
			r.end.Do(func() { r.Ended(err) })
			return
		}
		r.busy.Add(1)
		r.waiting.Add(-1)
		r.taken.Add(1)
		behind := self.streak >= backlog && int(r.busy.Load()) < processors/2
		if behind || r.spareRounds.Load() > 0 {
			r.ExpectDelay()
		}
		r.rounds.Start()
		self.handle()
		r.busy.Add(-1)
		needed := r.waiting.CompareAndSwap(0, 1)
		if !needed {
			return
		}
	}
}

var processors = runtime.GOMAXPROCS(0)

type reader struct {
	inbox  Inbox
	spins  bool
	streak int // requests in a row that were already waiting
	spinner
}

// receive returns once the inbox has taken a request, or failed.
func (r *reader) receive() (err error) {
	var taken bool
	try := func() bool {
		taken, err = r.inbox.Take()
		return taken || err != nil
	}
	if try() {
		r.streak++
		return err
	}
	r.streak = 0
	if r.spins {
		r.spin(try)
	}
	for !taken && err == nil {
		r.inbox.Wait()
		try()
	}
	return err
}

func (r *reader) handle() {
	start := clock()
	r.inbox.Handle()
	r.noteHandling(clock() - start)
}
