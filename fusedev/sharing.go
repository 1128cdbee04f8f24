package fusedev

import (
	"cmp"
	"slices"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
)

// /proc names the file of a mapping or a descriptor by its inode, which all opens
// of a shared node have in common. This file tells them apart.

// A claim is what we know of an open's mapping. The node's lock guards it.
type claim struct {
	region remote.Region // zero until it is found
	gone   bool          // it has been unmapped since
	// older are the node's regions that the process had before this open, such
	// as its parent's. They are known once surveyed is set.
	older    []remote.Region
	surveyed bool
	warned   bool
}

var _ host.MappingChooser = (*deviceFile)(nil)

// ChooseMapping takes a region that is new since the open, and no other's.
func (f *deviceFile) ChooseMapping(regions []remote.Region) (region remote.Region, found bool) {
	n := f.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if f.buffer.apart.Load() {
		region, found = f.chooseAmongSiblings(regions)
	} else if len(regions) > 0 {
		region, found = regions[0], true
	}
	f.claim.region, f.claim.surveyed = region, true
	return region, found
}

func (f *deviceFile) chooseAmongSiblings(regions []remote.Region) (remote.Region, bool) {
	if !f.claim.surveyed {
		f.claim.older = regions
	}
	f.claim.older = slices.DeleteFunc(slices.Clone(f.claim.older), func(r remote.Region) bool { return !slices.Contains(regions, r) })
	if !slices.Contains(f.node.opens, f) {
		return remote.Region{}, false
	}
	siblings := f.node.opensOf(f.Open.PID())
	vacant := slices.DeleteFunc(slices.Clone(regions), func(r remote.Region) bool {
		isTaken := func(s *deviceFile) bool { return s.claim.region == r && !s.claim.gone }
		return slices.Contains(f.claim.older, r) || slices.ContainsFunc(siblings, isTaken) || f.refuses(r)
	})
	// Linux hands out addresses from the top down, so the highest is the oldest.
	slices.Reverse(vacant)
	rank := slices.Index(likelyMappers(siblings, len(vacant)), f)
	if rank < 0 {
		return remote.Region{}, false
	}
	return vacant[rank], true
}

// likelyMappers guesses which opens have made some new mappings: of those that
// have none, the ones that were used last. It returns them oldest first.
func likelyMappers(opens []*deviceFile, mappings int) []*deviceFile {
	opens = slices.DeleteFunc(opens, func(f *deviceFile) bool { return f.claim.region.End != 0 })
	slices.SortFunc(opens, func(a, b *deviceFile) int { return cmp.Compare(b.lastUse.Load(), a.lastUse.Load()) })
	opens = opens[:min(len(opens), mappings)]
	slices.SortFunc(opens, func(a, b *deviceFile) int { return cmp.Compare(a.handle, b.handle) })
	return opens
}

// refuses reports whether a region would show the payloads to every open of the node.
func (f *deviceFile) refuses(region remote.Region) bool {
	if region.Shared && !f.claim.warned {
		f.claim.warned = true
		go f.server.host.Logger().Warn("a client that came by a bind mount or /proc/PID/fd can receive nothing",
			zap.Int("pid", f.Open.PID()), zap.Error(errSharedMapping))
	}
	return region.Shared
}

// opensOf returns the opens that a process has made. Precondition: n.mu is held.
func (n *deviceNode) opensOf(pid int) []*deviceFile {
	return slices.DeleteFunc(slices.Clone(n.opens), func(f *deviceFile) bool { return f.Open.PID() != pid })
}

// reviewMappings brings a process's claims up to date. It is for when the
// process opens or closes the node, and so may be about to reuse an address.
func (n *deviceNode) reviewMappings(pid int) {
	n.mu.Lock()
	opens := n.opensOf(pid)
	n.mu.Unlock()
	for _, f := range opens {
		region, mapped := f.Open.Region()
		n.mu.Lock()
		f.claim.gone = region.End != 0 && !mapped
		n.mu.Unlock()
	}
}

// unknownFD is for deviceFile.knownFD.
const unknownFD = -1

// noteIoctl learns the opener's descriptor, for openBehind.
func (f *deviceFile) noteIoctl(tid int, unique uint64) {
	if !f.node.shared.Load() {
		return
	}
	f.lastUse.Store(unique)
	if f.knownFD.Load() != unknownFD || !f.server.filtered.Load() || !f.Open.Owns(tid) {
		return
	}
	if fd, known := remote.FirstArgument(tid); known {
		f.knownFD.Store(int32(fd))
	}
}

// openBehind returns the open behind a thread's descriptor of the node, or nil if that is not known.
func (n *deviceNode) openBehind(tid, fd int) *deviceFile {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, f := range n.opens {
		if !n.shared.Load() || int(f.knownFD.Load()) == fd && f.Open.Owns(tid) {
			return f
		}
	}
	return nil
}

// descriptorOf finds the descriptor by which a thread's ioctl came, which the request does not say.
func (f *deviceFile) descriptorOf(tid int) (fd, flags int, found bool) {
	hint := int(f.fdHint.Load())
	if f.node.shared.Load() {
		if argument, known := remote.FirstArgument(tid); known {
			hint = int(int32(argument))
		}
	}
	fd, flags, found = remote.FindFD(tid, f.ID(), hint)
	if found {
		f.fdHint.Store(int32(fd))
	}
	return fd, flags, found
}

// orphaned is [host.Open.Orphaned]. On a shared node, a descriptor can be this
// open's only in a process that has more of them than it has made opens.
func (f *deviceFile) orphaned() bool {
	n := f.node
	if !n.shared.Load() {
		return f.Open.Orphaned()
	}
	if !f.Open.OpenerGone() {
		return false
	}
	holders := remote.Holders(f.ID())
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, other := range n.opens {
		if other != f {
			holders[other.Open.PID()]--
		}
	}
	for _, count := range holders {
		if count > 0 {
			return false
		}
	}
	return true
}
