package kernelmodel

import "iter"

// A link is a place in at most one list. It is embedded in its value, so that
// queueing allocates nothing.
type link[T any] struct {
	value      T
	prev, next *link[T]
	list       *list[T]
}

func (l *link[T]) queued() bool { return l.list != nil }

// unlink takes l out of its list, if it is in one.
func (l *link[T]) unlink() {
	if l.list == nil {
		return
	}
	if l.prev == nil {
		l.list.head = l.next
	} else {
		l.prev.next = l.next
	}
	if l.next == nil {
		l.list.tail = l.prev
	} else {
		l.next.prev = l.prev
	}
	l.prev, l.next, l.list = nil, nil, nil
}

// A list is a doubly linked list. The zero value is empty.
type list[T any] struct{ head, tail *link[T] }

func (q *list[T]) empty() bool { return q.head == nil }

func (q *list[T]) count() (n int) {
	for l := q.head; l != nil; l = l.next {
		n++
	}
	return n
}

// pushBack moves l from wherever it is to the end of q.
func (q *list[T]) pushBack(l *link[T]) {
	l.unlink()
	l.list, l.prev = q, q.tail
	if q.tail == nil {
		q.head = l
	} else {
		q.tail.next = l
	}
	q.tail = l
}

// pushFront moves l from wherever it is to the start of q.
func (q *list[T]) pushFront(l *link[T]) {
	l.unlink()
	l.list, l.next = q, q.head
	if q.head == nil {
		q.tail = l
	} else {
		q.head.prev = l
	}
	q.head = l
}

// pop removes the first value. Precondition: q is not empty.
func (q *list[T]) pop() T {
	l := q.head
	l.unlink()
	return l.value
}

// all yields the values in order. The loop may unlink the current one.
func (q *list[T]) all() iter.Seq[T] {
	return func(yield func(T) bool) {
		for l := q.head; l != nil; {
			next := l.next
			if !yield(l.value) {
				return
			}
			l = next
		}
	}
}

// A pool keeps some values for reuse, so that a plain call allocates nothing.
type pool[T any] struct{ spare []*T }

const poolSize = 256

func (p *pool[T]) get() *T {
	last := len(p.spare) - 1
	if last < 0 {
		return new(T)
	}
	v := p.spare[last]
	p.spare = p.spare[:last]
	return v
}

// put zeroes v. Precondition: nothing refers to v any more.
func (p *pool[T]) put(v *T) {
	var zero T
	*v = zero
	if len(p.spare) < poolSize {
		p.spare = append(p.spare, v)
	}
}
