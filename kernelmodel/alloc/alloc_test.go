package alloc

import (
	"errors"
	"flag"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Property tests are seeded, unless -rapid.seed says otherwise; 0 is a random one.
func init() { _ = flag.Set("rapid.seed", "1") }

type span struct {
	offset, size int
	oneway       bool
	sender       uapi.PID
}

// A naive allocator is a sorted list of what is in use.
type naive struct {
	size int
	used []span
}

func (n *naive) onewaySpace() int {
	space := n.size / 2
	for _, s := range n.used {
		if s.oneway {
			space -= s.size
		}
	}
	return space
}

func (n *naive) alloc(s span) (offset int, ok bool) {
	best, bestRoom, end := -1, 0, 0
	for i, next := range append(slices.Clone(n.used), span{offset: n.size}) {
		if room := next.offset - end; room >= s.size && (best < 0 || room < bestRoom) {
			best, bestRoom, s.offset = i, room, end
		}
		end = next.offset + next.size
	}
	if best < 0 || s.oneway && s.size > n.onewaySpace() {
		return 0, false
	}
	n.used = slices.Insert(n.used, best, s)
	return s.offset, true
}

// checkTiling checks that the blocks cover the buffer, and that the indexes hold just those.
func checkTiling(t *rapid.T, a *Allocator, n *naive) {
	first := a.used[0]
	a.gaps.Ascend(func(g gap) bool {
		if g.offset == 0 {
			first = g.block
		}
		return true
	})
	var used []span
	end, gaps, senders := 0, 0, map[uapi.PID]tally{}
	for b := first; b != nil; b = b.next {
		switch {
		case b.offset != end || b.size <= 0 || b.next != nil && b.next.prev != b || slices.Contains(a.spare, b):
			t.Fatalf("the block at %d does not follow the one that ends at %d", b.offset, end)
		case b.free && (b.prev != nil && b.prev.free || !a.gaps.Has(gap{size: b.size, offset: b.offset})):
			t.Fatalf("the gap at %d is unmerged or unlisted", b.offset)
		case b.free:
			gaps++
		default:
			used = append(used, span{b.offset, b.size, b.oneway, b.sender})
		}
		if !b.free && b.oneway {
			senders[b.sender] = tally{senders[b.sender].buffers + 1, senders[b.sender].bytes + b.size}
		}
		end += b.size
	}
	if end != n.size || gaps != a.gaps.Len() || len(used) != len(a.used) || !slices.Equal(used, n.used) {
		t.Fatalf("blocks up to %d with %d gaps and %v in use, want %v", end, gaps, used, n.used)
	}
	if a.OnewaySpace() != n.onewaySpace() || !maps.Equal(a.senders, senders) {
		t.Fatalf("oneway space %d and senders %v, want %d and %v", a.OnewaySpace(), a.senders, n.onewaySpace(), senders)
	}
}

func TestAgreesWithANaiveBestFit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := &naive{size: 8 * rapid.IntRange(1, 200).Draw(t, "words")}
		a := New(n.size)
		allocate := func(t *rapid.T) {
			s := span{
				size:   8 * rapid.IntRange(1, 40).Draw(t, "words"),
				oneway: rapid.Bool().Draw(t, "oneway"),
				sender: uapi.PID(rapid.IntRange(1, 3).Draw(t, "sender")),
			}
			want, fits := n.alloc(s)
			got, _, err := a.Alloc(s.size, s.oneway, s.sender)
			if got != want || errors.Is(err, ErrNoSpace) == fits || fits && a.HighWater() < got+s.size {
				t.Fatalf("got %d and %v, want %d (fits: %t)", got, err, want, fits)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"alloc": allocate, "alloc more": allocate,
			"free": func(t *rapid.T) {
				if len(n.used) == 0 {
					t.Skip("nothing in use")
				}
				i := rapid.IntRange(0, len(n.used)-1).Draw(t, "which")
				a.Free(n.used[i].offset)
				n.used = slices.Delete(n.used, i, i+1)
			},
			"": func(t *rapid.T) { checkTiling(t, a, n) },
		})
	})
}

func TestSpamIsBlamedOnceOnTheHeavySender(t *testing.T) {
	const size, light, heavy = 8000, 1, 2
	a := New(size)
	send := func(bytes int, sender uapi.PID, want bool) int {
		t.Helper()
		offset, suspect, err := a.Alloc(bytes, true, sender)
		if err != nil || suspect != want {
			t.Fatalf("suspect is %t, error %v", suspect, err)
		}
		return offset
	}
	for range 2 {
		bulk := send(size/2-size/10, heavy, false) // This leaves just enough.
		small := []int{send(8, light, false), send(8, heavy, true), send(8, heavy, false)}
		for _, offset := range append(small, bulk) {
			a.Free(offset)
		}
	}
}
