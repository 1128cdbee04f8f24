package trace

import (
	"sync"
	"syscall"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

const (
	// PayloadLimit is how much of each payload is recorded.
	PayloadLimit = 32 << 10
	// objectLimit is how many of its objects are.
	objectLimit = 256
	// A batch that has reached either of these takes no more.
	batchRecords, batchBytes = 1 << 16, 32 << 20
	// gatherTime lets one wake-up serve many events.
	gatherTime = 20 * time.Millisecond
)

// A Batch is what happened between two looks at a [Recorder].
type Batch struct {
	Records  []Record
	Payloads []byte
	// Dropped counts the records that came after these, and found no room.
	Dropped uint64
	End     time.Duration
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

	Note *Event // instead of all the above but At
}

// Recorder copies a driver's events into a bounded queue.
type Recorder struct {
	Started   time.Time
	directory *names.Directory
	stop      func()
	filled    chan struct{}

	mu     sync.Mutex
	batch  *Batch
	secret map[kernelmodel.ID]bool // calls with TF_CLEAR_BUF, whose replies may lack it
}

// NewRecorder starts to record.
func NewRecorder(driver *kernelmodel.Driver, directory *names.Directory) *Recorder {
	const kinds = kernelmodel.Opened | kernelmodel.Released | kernelmodel.Frozen | kernelmodel.Thawed |
		kernelmodel.Sent | kernelmodel.Rejected | kernelmodel.Received | kernelmodel.Failed |
		kernelmodel.Misuse | kernelmodel.LimitReached
	r := &Recorder{
		Started: time.Now(), directory: directory, filled: make(chan struct{}, 1),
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
	if len(b.Records) >= batchRecords || len(b.Payloads) >= batchBytes {
		b.Dropped++
		return nil
	}
	if len(b.Records) == 0 {
		select {
		case r.filled <- struct{}{}:
		default:
		}
	}
	b.Records = append(b.Records, Record{At: time.Since(r.Started)})
	return &b.Records[len(b.Records)-1]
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
		if record.Service = r.directory.Target(x); record.Service == names.Manager {
			record.Level = r.directory.Level(record.Device)
		}
	}
	r.copyPayload(record, &event)
}

// keepSecret treats the reply to a call with TF_CLEAR_BUF as if it had that flag.
func (r *Recorder) keepSecret(event *kernelmodel.Event) {
	switch x := &event.Transaction; {
	case x.Kind == kernelmodel.Call && x.Flags&uapi.TFClearBuf != 0:
		if r.secret[x.ID] = true; event.Kind == kernelmodel.Failed || event.Kind == kernelmodel.Rejected {
			delete(r.secret, x.ID)
		}
	case x.Kind == kernelmodel.Reply && r.secret[x.Serving]:
		delete(r.secret, x.Serving)
		event.Data, x.Flags = nil, x.Flags|uapi.TFClearBuf
	}
}

func (r *Recorder) copyPayload(record *Record, event *kernelmodel.Event) {
	b := r.batch
	record.Copied, record.Start = event.Data != nil, len(b.Payloads)
	b.Payloads = append(b.Payloads, event.Data[:min(len(event.Data), PayloadLimit)]...)
	record.End = len(b.Payloads)
	for _, o := range event.Objects[:min(len(event.Objects), objectLimit)] {
		record.Objects = append(record.Objects, Object{objectKinds[o.Type], o.Offset, uint32(o.Node), r.directory.Service(o.Node)})
	}
}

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
	return full
}

// recycled keeps the batch's memory, unless a burst has made that large.
func (b *Batch) recycled() *Batch {
	if cap(b.Records) > batchRecords/4 || cap(b.Payloads) > batchBytes/4 {
		return new(Batch)
	}
	clear(b.Records)
	return &Batch{Records: b.Records[:0], Payloads: b.Payloads[:0]}
}
