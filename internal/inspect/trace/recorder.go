package trace

import (
	"bytes"
	"sync"
	"syscall"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

const (
	// batchRecords is how many records may wait for a reader.
	batchRecords = 1 << 16
	// gatherTime lets one wake-up serve many events.
	gatherTime = 20 * time.Millisecond
)

// A Batch is what happened between two looks at a [Recorder].
type Batch struct {
	Records  []Record
	Payloads []byte
	// Dropped counts the records that came after these, and found no room.
	Dropped uint64
	// Logs are in the order of their times, as Records are.
	Logs        []Event
	DroppedLogs uint64
	End         time.Duration

	size int // of Payloads, and of the buffers in Records
}

// A Record is an event of the driver, with the names that held at the time.
type Record struct {
	At       time.Duration
	Kind     kernelmodel.EventKind
	Device   string
	From, To names.Party // From is the process, if this is no transaction

	Transaction kernelmodel.TransactionKind
	ID, Serving kernelmodel.ID
	Node        kernelmodel.ID
	Service     string
	Level       libbinder.API // of the manager, if the call is for it
	Code        uapi.Code
	Flags       uapi.TransactionFlags
	Size        uint64
	Word        uapi.Return
	Errno       syscall.Errno
	Text        string

	Copied     bool // the driver got as far as the payload
	Start, End int  // in Batch.Payloads
	Objects    []Object
	Cut        bool // objects, or bytes of their buffers, were left out

	Note *Event // instead of all the above but At
}

// Recorder copies a driver's events into a bounded queue.
type Recorder struct {
	Started   time.Time
	directory *names.Directory
	limits    limits
	stop      func()
	filled    chan struct{}

	mu       sync.Mutex
	batch    *Batch
	logFloor time.Duration           // the earliest time that the next log line may have
	secret   map[kernelmodel.ID]bool // calls with TF_CLEAR_BUF, whose replies may lack it
}

// NewRecorder starts to record.
func NewRecorder(driver *kernelmodel.Driver, directory *names.Directory, extent Extent) *Recorder {
	const kinds = kernelmodel.Opened | kernelmodel.Released | kernelmodel.Frozen | kernelmodel.Thawed |
		kernelmodel.Sent | kernelmodel.Rejected | kernelmodel.Received | kernelmodel.Failed |
		kernelmodel.Misuse | kernelmodel.LimitReached
	r := &Recorder{
		Started: time.Now(), directory: directory, limits: extent.limits(), filled: make(chan struct{}, 1),
		batch: new(Batch), secret: map[kernelmodel.ID]bool{},
	}
	r.stop = driver.Observe(kinds, r.observe)
	return r
}

// Stop ends the recording. What is queued can still be taken.
func (r *Recorder) Stop() { r.stop() }

// add returns room for a record, or nil. Precondition: r.mu is held.
func (r *Recorder) add() *Record {
	b := r.batch
	if len(b.Records) >= batchRecords || b.size >= r.limits.batch {
		b.Dropped++
		return nil
	}
	r.signalFilled()
	b.Records = append(b.Records, Record{At: time.Since(r.Started)})
	return &b.Records[len(b.Records)-1]
}

// signalFilled wakes the reader for the first entry of a batch, which is about to be added.
func (r *Recorder) signalFilled() {
	if len(r.batch.Records)+len(r.batch.Logs) == 0 {
		select {
		case r.filled <- struct{}{}:
		default:
		}
	}
}

// Note adds an event that does not come from the driver.
func (r *Recorder) Note(event Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if record := r.add(); record != nil {
		record.Note = &event
	}
}

func (r *Recorder) observe(event kernelmodel.Event) {
	x := &event.Transaction
	if event.Kind == kernelmodel.Received && x.Kind == kernelmodel.Reply {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.keepSecret(&event)
	record := r.add()
	if record == nil {
		return
	}
	record.Kind, record.Device, record.Text = event.Kind, event.Party.Context, event.Text
	if x.Kind == 0 {
		record.From = r.directory.Party(event.Party)
		return
	}
	record.From, record.To = r.directory.Party(x.From), r.directory.Party(x.To)
	record.Transaction, record.ID, record.Serving, record.Node = x.Kind, x.ID, x.Serving, x.Node
	record.Code, record.Flags, record.Size, record.Word, record.Errno = x.Code, x.Flags, x.DataSize, event.Word, event.Errno
	if x.Kind != kernelmodel.Reply {
		record.Service = r.directory.Target(x)
		if record.Service == names.Manager {
			record.Level = r.directory.Level(record.Device)
		}
	}
	r.copyPayload(record, &event)
}

// keepSecret treats the reply to a call with TF_CLEAR_BUF as if it had that flag.
func (r *Recorder) keepSecret(event *kernelmodel.Event) {
	switch x := &event.Transaction; {
	case x.Kind == kernelmodel.Call && x.Flags&uapi.TFClearBuf != 0:
		if event.Kind == kernelmodel.Failed || event.Kind == kernelmodel.Rejected {
			delete(r.secret, x.ID)
		} else {
			r.secret[x.ID] = true
		}
	case x.Kind == kernelmodel.Reply && r.secret[x.Serving]:
		delete(r.secret, x.Serving)
		event.Data, event.Buffers, x.Flags = nil, nil, x.Flags|uapi.TFClearBuf
	}
}

func (r *Recorder) copyPayload(record *Record, event *kernelmodel.Event) {
	b := r.batch
	record.Copied, record.Start = event.Data != nil, len(b.Payloads)
	b.Payloads = append(b.Payloads, event.Data[:min(len(event.Data), r.limits.data)]...)
	record.End = len(b.Payloads)
	record.Cut = len(event.Objects) > r.limits.objects
	buffers, room := event.Buffers, r.limits.data
	for _, o := range event.Objects[:min(len(event.Objects), r.limits.objects)] {
		object := Object{Kind: objectKinds[o.Type], Offset: o.Offset, Node: uint32(o.Node), Service: r.directory.Service(o.Node)}
		if o.Type == uapi.TypePtr && len(buffers) > 0 {
			object.Data = bytes.Clone(buffers[0][:min(len(buffers[0]), room)])
			record.Cut = record.Cut || len(buffers[0]) > room
			buffers, room = buffers[1:], room-len(object.Data)
		}
		record.Objects = append(record.Objects, object)
	}
	b.size += record.End - record.Start + r.limits.data - room + len(record.Objects)*objectCost
}

// objectCost is about the memory that an [Object] takes.
const objectCost = 80

var objectKinds = map[uapi.ObjectType]string{
	uapi.TypeBinder: "binder", uapi.TypeWeakBinder: "weak_binder", uapi.TypeHandle: "handle", uapi.TypeWeakHandle: "weak_handle",
	uapi.TypeFD: "fd", uapi.TypeFDA: "fd_array", uapi.TypePtr: "buffer",
}

// Drain passes batches to use until that fails, or hurry is closed and the
// queue has been emptied. Each value on hurry gets a batch at once, even an
// empty one, with hurried set. A batch is valid only during the call.
func (r *Recorder) Drain(hurry <-chan struct{}, use func(batch *Batch, hurried bool) error) error {
	spare := new(Batch)
	for open := true; open; {
		hurried := true
		select {
		case _, open = <-hurry:
		case <-r.filled:
			select {
			case _, open = <-hurry:
			case <-time.After(gatherTime):
				hurried = false
			}
		}
		batch := r.swap(spare)
		if err := use(batch, hurried); err != nil {
			return err
		}
		spare = batch.recycled()
	}
	return nil
}

func (r *Recorder) swap(empty *Batch) *Batch {
	r.mu.Lock()
	defer r.mu.Unlock()
	full := r.batch
	full.End, r.batch = time.Since(r.Started), empty
	r.logFloor = full.End
	return full
}

// recycled keeps the batch's memory, unless a burst has made that large.
func (b *Batch) recycled() *Batch {
	if cap(b.Records) > batchRecords/4 || cap(b.Payloads) > Brief.limits().batch/4 {
		return new(Batch)
	}
	clear(b.Records)
	return &Batch{Records: b.Records[:0], Payloads: b.Payloads[:0]}
}
