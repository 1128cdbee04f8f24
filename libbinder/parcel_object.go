package libbinder

import (
	"cmp"
	"runtime"
	"sort"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// objectSize is the size of a binder or a descriptor in a parcel.
const objectSize = uapi.SizeofFlatObject

// object is an entry of a parcel's offset table. The parcel holds a reference
// to the binder, or owns the descriptors. All three are nil for a kind of object
// that parcels do not carry, such as a weak handle.
type object struct {
	offset    int
	binder    Binder
	fd        *ownedFD
	scattered *scattered
}

// end returns the offset that follows the object.
func (o object) end() int {
	switch {
	case o.scattered == nil:
		return o.offset + objectSize
	case o.scattered.isArray:
		return o.offset + uapi.SizeofFDArrayObject
	}
	return o.offset + uapi.SizeofBufferObject
}

// ObjectOffsets returns where the parcel's binders and descriptors lie.
func (p *Parcel) ObjectOffsets() []int {
	offsets := make([]int, len(p.objects))
	for i, o := range p.objects {
		offsets[i] = o.offset
	}
	return offsets
}

// HasFiles reports whether the parcel carries a descriptor.
func (p *Parcel) HasFiles() bool {
	for _, o := range p.objects {
		if o.fd != nil || o.scattered != nil && len(o.scattered.fds) > 0 {
			return true
		}
	}
	return false
}

// objectsIn returns the objects that overlap the bytes from start to end.
func (p *Parcel) objectsIn(start, end int) []object {
	if len(p.objects) == 0 {
		return nil
	}
	first := sort.Search(len(p.objects), func(i int) bool { return p.objects[i].end() > start })
	last := first
	for start < end && last < len(p.objects) && p.objects[last].offset < end {
		last++
	}
	return p.objects[first:last]
}

func (p *Parcel) dropObjects() {
	for _, o := range p.objects {
		o.drop()
	}
	p.objects = nil
}

func (o object) drop() {
	if o.binder != nil {
		o.binder.Release()
	}
	if o.fd != nil {
		o.fd.close()
	}
	if o.scattered != nil {
		for _, fd := range o.scattered.fds {
			fd.close()
		}
	}
}

// takeObject consumes the listed object at the read position, if there is one.
func (p *Parcel) takeObject() (object, bool) {
	found := p.objectsIn(p.pos, p.pos+1)
	if p.err != nil || len(found) == 0 || found[0].offset != p.pos {
		return object{}, false
	}
	p.pos = found[0].end()
	return found[0], true
}

// WriteBinder writes an object or a proxy, which must not be nil.
func (p *Parcel) WriteBinder(b Binder) {
	p.require(!isNil(b), "binder")
	p.WriteNullableBinder(b)
}

// WriteNullableBinder writes a binder, or null for nil.
func (p *Parcel) WriteNullableBinder(b Binder) {
	p.writeFlatBinder(b, p.Dialect().API.idleFlags())
	if isNil(b) {
		p.writeStability(0)
	} else {
		p.writeStability(p.stabilityOf(b))
	}
}

// WriteBareBinder writes a binder, or null for nil, with no stability word after
// it. It is for package hwbinder.
func (p *Parcel) WriteBareBinder(b Binder) { p.writeFlatBinder(b, 0) }

func (p *Parcel) writeFlatBinder(b Binder, idleFlags uapi.NodeFlags) {
	offset := len(p.data)
	room := p.extend(objectSize)
	if room == nil {
		return
	}
	if isNil(b) {
		uapi.FlatObject{Type: uapi.TypeBinder, Flags: idleFlags}.Append(room[:0])
		return
	}
	p.Fail(b.Retain())
	if p.err != nil {
		return
	}
	flat := b.flatten()
	if flat.Type == uapi.TypeHandle {
		flat.Flags = idleFlags
	}
	flat.Append(room[:0])
	p.objects = append(p.objects, object{offset: offset, binder: b})
}

// idleFlags returns the flags that Android gives a handle or a null binder.
// Nothing acts on them, but they show in dumps.
func (a API) idleFlags() uapi.NodeFlags {
	switch {
	case a < API30:
		return uapi.NodeAcceptsFDs | 0x7f
	case a < API33:
		return uapi.NodeAcceptsFDs | lowestPriority
	}
	return lowestPriority
}

func (p *Parcel) stabilityOf(b Binder) Stability {
	return cmp.Or(b.Stability(), p.Dialect().Header.stability())
}

func (p *Parcel) writeStability(s Stability) {
	if api := p.Dialect().API; api.hasStability() {
		p.WriteUint32(api.stabilityWord(s))
	}
}

// ReadBinder reads a binder. An object of this process comes back as its
// [*Object], and any other as a [*Proxy] with a reference for the caller.
func (p *Parcel) ReadBinder() Binder {
	b := p.ReadNullableBinder()
	p.require(b != nil, "binder")
	return b
}

// ReadNullableBinder reads a binder, or nil for null.
func (p *Parcel) ReadNullableBinder() Binder {
	start := p.pos
	o, listed := p.takeObject()
	if listed && o.binder == nil || !listed && !p.takeNullBinder() {
		p.failf(ErrBadType, "offset %d holds no binder", start)
		return nil
	}
	level := p.readStability(listed)
	if !listed || p.err != nil {
		return nil
	}
	if proxy, ok := o.binder.(*Proxy); ok {
		p.Fail(proxy.learn(p.Dialect(), level))
	}
	if p.err == nil {
		p.Fail(o.binder.Retain())
	}
	if p.err != nil {
		return nil
	}
	return o.binder
}

func (p *Parcel) takeNullBinder() bool {
	defer runtime.KeepAlive(p)
	b := p.take(objectSize)
	if b == nil {
		return false
	}
	flat := uapi.DecodeFlatObject(b)
	return flat.Type == uapi.TypeBinder && flat.Value == 0 && flat.Cookie == 0
}

// readStability reads the word after a binder in either of its forms, and
// takes note of which one the writer uses.
func (p *Parcel) readStability(present bool) Stability {
	d := p.Dialect()
	if !d.API.hasStability() {
		return 0
	}
	word := p.ReadUint32()
	level, versioned := Stability(word), word>>24 != 0 || word == 1
	if versioned {
		level = Stability(word >> 24)
	}
	declared := level == StabilityVendor || level == StabilitySystem || level == StabilityVINTF
	if present && !declared || !present && level != 0 {
		p.failf(ErrBadType, "stability word %#x", word)
	}
	if p.err == nil && versioned != d.API.versionsStability() {
		d.API = API33
		if versioned {
			d.API = API31
		}
		p.adopt(d)
	}
	return level
}

// appendRange appends bytes of src along with the objects among them.
func (p *Parcel) appendRange(src *Parcel, start, end int) {
	shift := len(p.data) - start
	p.WriteRaw(src.data[start:end])
	for _, o := range src.objectsIn(start, end) {
		if o.offset < start || o.end() > end {
			p.failf(ErrBadValue, "the object at offset %d is cut in two", o.offset)
		}
		if p.err != nil {
			return
		}
		o.offset += shift
		p.shareObject(o, src.Dialect().API)
	}
	runtime.KeepAlive(src)
}

// shareObject lists another parcel's object, whose bytes are already in place.
func (p *Parcel) shareObject(o object, from API) {
	switch {
	case o.fd != nil:
		o.fd, p.err = dupFD(o.fd.number)
		if p.err == nil {
			o.fd.flatten().Append(p.data[:o.offset])
		}
	case o.binder != nil:
		p.translateStability(o.offset+objectSize, from)
		if p.err == nil {
			p.err = o.binder.Retain()
		}
	default:
		p.failf(ErrBadType, "only binders and descriptors can be copied")
	}
	if p.err == nil {
		p.objects = append(p.objects, o)
	}
}

// translateStability rewrites a copied stability word in the parcel's own form.
func (p *Parcel) translateStability(offset int, from API) {
	to := p.Dialect().API
	switch {
	case from.hasStability() != to.hasStability():
		p.failf(ErrBadType, "a binder encoded for API %v cannot be copied for API %v", from, to)
	case from.versionsStability() != to.versionsStability() && offset+4 <= len(p.data):
		level := p.data[offset]
		if from.versionsStability() {
			level = p.data[offset+3]
		}
		le.PutUint32(p.data[offset:], to.stabilityWord(Stability(level)))
	}
}
