package kernelmodel

import "github.com/binderfuse/binderfuse/kernelmodel/uapi"

// work is an item in a thread's or a proc's queue.
type work interface {
	// deliver turns the item, just dequeued, into what t reads.
	// It reports whether the read ends with it.
	deliver(t *thread) (last bool)
	// discard drops the item, just dequeued, because its reader is gone.
	discard()
	describe() Work
}

func discardAll(queue *list[work]) {
	for !queue.empty() {
		queue.pop().discard()
	}
}

// A completion tells a sender that its transaction is on its way.
type completion struct {
	link link[work]
	proc *Proc
	word uapi.Return
}

func (p *Proc) newCompletion(word uapi.Return) *link[work] {
	c := p.driver.completions.get()
	c.link.value, c.proc, c.word = c, p, word
	p.records++
	p.driver.stats.completions.add()
	return &c.link
}

func (c *completion) deliver(t *thread) bool {
	word := c.word
	if word == uapi.BROnewaySpamSuspect && !t.proc.detectsSpam {
		word = uapi.BRTransactionComplete
	}
	c.discard()
	t.emit(word)
	return false
}

func (c *completion) discard() {
	d := c.proc.driver
	c.proc.records--
	d.stats.completions.remove()
	d.completions.put(c)
}

func (c *completion) describe() Work { return Work{Kind: WorkCompletion, Word: c.word} }

// An errorSlot holds one error word while it waits in its thread's queue.
type errorSlot struct {
	link link[work]
	word uapi.Return
}

func (e *errorSlot) full() bool { return e.link.queued() }

// fill queues word for t, unless the slot is in use.
func (e *errorSlot) fill(t *thread, word uapi.Return) {
	if !e.full() {
		e.word = word
		t.enqueue(&e.link)
	}
}

func (e *errorSlot) deliver(t *thread) bool {
	t.emit(e.word)
	return false
}

func (e *errorSlot) discard() {}

func (e *errorSlot) describe() Work { return Work{Kind: WorkError, Word: e.word} }
