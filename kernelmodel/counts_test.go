package kernelmodel

import (
	"flag"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Property tests are seeded, unless -rapid.seed says otherwise; 0 is a random one.
func init() { _ = flag.Set("rapid.seed", "1") }

// holdings is the test's own record of counts on an object.
type holdings struct{ strong, weak int }

func (h *holdings) of(s strength) *int {
	if s == strong {
		return &h.strong
	}
	return &h.weak
}

// A lending has an owner send objects to a holder, who keeps and drops them.
type lending struct {
	holder, owner *task
	held, told    map[uapi.Ptr]*holdings // by the holder and its buffers; what the owner was told
	own           map[uapi.Ptr]*holdings // the part of held that is not a buffer's
	handles       map[uapi.Ptr]uapi.Handle
	buffers       []loan
}

type loan struct {
	notice
	ptr      uapi.Ptr
	strength strength
}

const lentObjects = 3

func drawCount(t *rapid.T) (uapi.Ptr, strength) {
	return uapi.Ptr(rapid.IntRange(1, lentObjects).Draw(t, "ptr")), strength(rapid.Bool().Draw(t, "strong"))
}

// hear has the owner act on a read, as libbinder would.
func (l *lending) hear() {
	var acknowledgements []command
	for _, n := range l.owner.notices() {
		if len(n.payload) != uapi.SizeofPtrCookie {
			continue
		}
		ptr := uapi.DecodePtrCookie(n.payload).Ptr
		told := l.told[ptr]
		switch n.word {
		case uapi.BRIncRefs:
			told.weak++
			acknowledgements = append(acknowledgements, onNode(uapi.BCIncRefsDone, ptr))
		case uapi.BRAcquire:
			told.strong++
			acknowledgements = append(acknowledgements, onNode(uapi.BCAcquireDone, ptr))
		case uapi.BRRelease:
			told.strong--
		case uapi.BRDecRefs:
			told.weak--
		}
		l.owner.require(0 <= told.strong && told.strong <= told.weak && told.weak <= 1, "the owner's counts are out of order")
	}
	l.owner.write(acknowledgements...)
}

func (l *lending) send(t *rapid.T) {
	ptr, s := drawCount(t)
	kind := heldCount{strength: s}.pick(uapi.TypeBinder, uapi.TypeWeakBinder)
	l.owner.read(call(0, objectItem(ownObject(kind, ptr, 0).Append(nil)))).sleeps()
	n := l.holder.read().got(incoming)
	l.holder.read(answer()).got(complete)
	reply := l.owner.notices()[len(l.owner.notices())-1]
	l.hear()
	l.owner.write(freeing(reply))

	want, known := l.handles[ptr]
	for !known && (want == 0 || slices.Contains(slices.Collect(maps.Values(l.handles)), want)) {
		want++
	}
	equal(t, uapi.DecodeFlatObject(l.holder.objectOf(n, 0)).Handle(), want)
	l.handles[ptr], l.buffers = want, append(l.buffers, loan{n, ptr, s})
	*l.held[ptr].of(s)++
}

func (l *lending) lower(ptr uapi.Ptr, s strength) {
	*l.held[ptr].of(s)--
	if *l.held[ptr] == (holdings{}) {
		delete(l.handles, ptr)
	}
}

func (l *lending) free(t *rapid.T) {
	if len(l.buffers) == 0 {
		t.Skip("no buffer")
	}
	i := rapid.IntRange(0, len(l.buffers)-1).Draw(t, "buffer")
	l.holder.write(freeing(l.buffers[i].notice))
	l.lower(l.buffers[i].ptr, l.buffers[i].strength)
	l.buffers = slices.Delete(l.buffers, i, i+1)
}

func (l *lending) take(t *rapid.T) {
	ptr, s := drawCount(t)
	h, known := l.handles[ptr]
	if !known {
		t.Skip("no handle")
	}
	l.holder.write(onHandle(map[strength]uapi.Command{strong: uapi.BCAcquire, weak: uapi.BCIncRefs}[s], h))
	if s == weak || l.held[ptr].strong > 0 { // A weak ref cannot be promoted.
		*l.held[ptr].of(s)++
		*l.own[ptr].of(s)++
	}
}

func (l *lending) drop(t *rapid.T) {
	ptr, s := drawCount(t)
	if *l.own[ptr].of(s) == 0 {
		t.Skip("no count")
	}
	l.holder.write(onHandle(map[strength]uapi.Command{strong: uapi.BCRelease, weak: uapi.BCDecRefs}[s], l.handles[ptr]))
	*l.own[ptr].of(s)--
	l.lower(ptr, s)
}

// catchUp has the owner read all that is due. Then it must hold just what is wanted.
func (l *lending) catchUp(t *rapid.T) {
	for !l.owner.read().busy {
		l.hear()
	}
	l.owner.interrupt()
	for ptr, held := range l.held {
		equal(t, *l.told[ptr], holdings{min(held.strong, 1), min(held.strong+held.weak, 1)})
	}
	equal(t, len(l.owner.state().Nodes), len(l.handles))
}

// check holds even while the owner lags: it never lets go of what is in use.
func (l *lending) check(t *rapid.T) {
	refs := l.holder.state().Refs
	equal(t, len(refs), len(l.handles))
	for ptr, h := range l.handles {
		r := refs[slices.IndexFunc(refs, func(r RefState) bool { return r.Handle == h })]
		equal(t, holdings{r.Strong, r.Weak}, *l.held[ptr])
		equal(t, l.told[ptr].weak == 1 && l.told[ptr].strong >= min(r.Strong, 1), true)
	}
}

func TestOwnerHoldsWhatOthersWant(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, Limits{})
		none := func() map[uapi.Ptr]*holdings { return map[uapi.Ptr]*holdings{1: {}, 2: {}, lentObjects: {}} }
		l := &lending{holder: w.connect(), owner: w.connect(), held: none(), told: none(), own: none(), handles: map[uapi.Ptr]uapi.Handle{}}
		l.holder.becomeManager(0)
		t.Repeat(map[string]func(*rapid.T){
			"send": l.send, "free": l.free, "take": l.take, "drop": l.drop, "catch up": l.catchUp, "": l.check,
		})
		l.holder.release()
		for _, held := range l.held {
			*held = holdings{}
		}
		clear(l.handles)
		l.catchUp(t)
		w.end()
	})
}
