package libbinder

import (
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// restDelay is how long, at least, the pool goes without work before it rests.
var restDelay = 100 * time.Millisecond

// pool is the threads that serve a connection. One that waits for work is a
// listener, and there is a listener whenever the limit on threads allows it.
//
// A busy pool listens in the driver's read, which is fastest. But where a daemon
// stands in for the driver, a thread in that read cannot be frozen, and so keeps
// the machine from suspending and its container from pausing. So an idle pool
// rests: one thread waits in epoll, and the others leave the driver and are spare.
// They do not end, which would kill a child that a handler started with Pdeathsig.
type pool struct {
	conn  *Conn
	delay time.Duration
	once  sync.Once

	mu        sync.Mutex
	listeners int                  // with those that are starting, and the one that rests
	readers   map[*thread]struct{} // the listeners that wait in the driver's read
	asked     bool                 // the driver wants another thread, which starts once it is needed
	// spares has a channel for each spare thread, which closing it recalls. The
	// driver still counts these against the limit, and so does not ask for them.
	spares []chan struct{}

	worked   bool // since the last tick
	ticking  bool
	restTime chan struct{} // closed, and replaced, to have the readers rest
}

func (p *pool) init(c *Conn) {
	p.conn, p.delay = c, restDelay
	p.readers, p.restTime = map[*thread]struct{}{}, make(chan struct{})
}

// start starts the pool, unless it is running.
func (p *pool) start() { p.once.Do(p.addThread) }

// addThread starts a thread that the driver does not count against the limit.
func (p *pool) addThread() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.spawnLocked(uapi.BCEnterLooper)
}

func (p *pool) spawnLocked(join uapi.Command) {
	p.listeners++
	go p.run(join)
}

// onRequest notes that the driver has asked for another thread.
func (p *pool) onRequest() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.asked = true
	p.keepListeningLocked()
}

func (p *pool) keepListeningLocked() {
	switch {
	case p.listeners > 0:
	case len(p.spares) > 0:
		last := len(p.spares) - 1
		close(p.spares[last])
		p.spares = p.spares[:last]
		p.listeners++
	case p.asked:
		p.asked = false
		p.spawnLocked(uapi.BCRegisterLooper)
	}
}

// run is a thread of the pool.
func (p *pool) run(join uapi.Command) {
	// The driver changes the thread's priority, so it is never handed back to
	// the scheduler: it ends with the goroutine.
	runtime.LockOSThread()
	t, err := p.conn.enter()
	if err != nil {
		return
	}
	defer t.leave()
	t.out, t.inPool = join.Append(t.out), true
	restTime := p.beginReading(t, false)
	for {
		word, payload, err := t.next(true, restTime)
		switch {
		case errors.Is(err, errStopped):
			p.rest(t)
			restTime = p.beginReading(t, false)
		case err != nil:
			return
		case runsUserCode(word):
			p.stopListening(t)
			t.handle(word, payload)
			restTime = p.beginReading(t, true)
			t.sendUnsent()
		default:
			t.handle(word, payload)
		}
	}
}

// runsUserCode reports whether handling the word may take any length of time.
func runsUserCode(word uapi.Return) bool {
	return word == uapi.BRTransaction || word == uapi.BRTransactionSecCtx || word == uapi.BRDeadBinder || word == uapi.BRFrozenBinder
}

func (p *pool) stopListening(t *thread) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.readers, t)
	p.listeners--
	p.keepListeningLocked()
}

// beginReading counts t as a reader, and after work as a listener again.
// The result is closed when it is to rest.
func (p *pool) beginReading(t *thread, afterWork bool) <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	if afterWork {
		p.listeners++
	}
	if _, canRest := p.conn.device.(*fileDevice); !canRest {
		return nil
	}
	p.readers[t], p.worked = struct{}{}, true
	if !p.ticking {
		p.ticking = true
		time.AfterFunc(p.delay, p.tick)
	}
	return p.restTime
}

// tick interrupts the readers of an idle pool. It comes again for as long as
// there are any, because a signal that arrives just before a read is lost.
func (p *pool) tick() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ticking = len(p.readers) > 0 && p.conn.Err() == nil
	if !p.ticking {
		return
	}
	if !p.worked {
		close(p.restTime)
		p.restTime = make(chan struct{})
		for t := range p.readers {
			p.conn.device.Interrupt(t.id)
		}
	}
	p.worked = false
	time.AfterFunc(p.delay, p.tick)
}

// rest returns when a thread whose read was interrupted is to read again.
func (p *pool) rest(t *thread) {
	watch, err := p.conn.device.(*fileDevice).watch()
	if err != nil {
		return
	}
	// The driver may have given the thread a call just as the signal came, which
	// leaving would fail. Now that it is out of its read, it is given no more.
	if watch.ready(false) {
		watch.close()
		return
	}
	recalled := p.stopReading(t)
	if recalled == nil {
		t.awaitWork(watch)
	}
	watch.close()
	// The driver wakes a thread that has ever polled for every call that finds no
	// reader, which would slow the pool once it is busy. So have it forget this one.
	t.exit()
	if recalled != nil {
		select {
		case <-recalled:
		case <-p.conn.Done():
		}
	}
	t.out = uapi.BCEnterLooper.Append(t.out)
}

// awaitWork returns when there is something to read, or the connection closes.
func (t *thread) awaitWork(watch deviceWatch) {
	t.waiting.Store(true)
	defer t.waiting.Store(false)
	for t.conn.Err() == nil {
		if watch.ready(true) {
			return
		}
	}
}

// stopReading makes t a spare, and returns what recalls it. For the last
// listener it returns nil.
func (p *pool) stopReading(t *thread) (recalled chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.readers, t)
	if p.listeners == 1 {
		return nil
	}
	recalled = make(chan struct{})
	p.spares = append(p.spares, recalled)
	p.listeners--
	return recalled
}
