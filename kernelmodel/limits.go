package kernelmodel

import (
	"cmp"
	"fmt"
	"sync/atomic"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Limits bound what one client can make the driver hold. Past one, the client
// gets the error that Linux gives when it is out of memory, and observers get
// a [LimitReached] event. A zero field means that of [DefaultLimits].
type Limits struct {
	OpensPerUID int
	// ThreadsPerProc counts only live threads if the process is a [ThreadWatcher].
	ThreadsPerProc int
	NodesPerProc   int
	RefsPerProc    int
	// RecordsPerProc counts unanswered calls, unread completions, and
	// death and freeze notifications.
	RecordsPerProc int
	// These count descriptors that have yet to be received, against the receiver.
	FilesPerProc, FilesPerUID int
}

// DefaultLimits returns limits well above what a whole Android system uses.
func DefaultLimits() Limits { return Limits{}.withDefaults() }

func (l Limits) withDefaults() Limits {
	return Limits{
		OpensPerUID:    cmp.Or(l.OpensPerUID, 1<<12),
		ThreadsPerProc: cmp.Or(l.ThreadsPerProc, 1<<14),
		NodesPerProc:   cmp.Or(l.NodesPerProc, 1<<18),
		RefsPerProc:    cmp.Or(l.RefsPerProc, 1<<18),
		RecordsPerProc: cmp.Or(l.RecordsPerProc, 1<<19),
		FilesPerProc:   cmp.Or(l.FilesPerProc, 1<<11),
		FilesPerUID:    cmp.Or(l.FilesPerUID, 1<<14),
	}
}

// An account is what the procs opened by one user hold.
type account struct {
	uid   uapi.UID
	opens int
	files atomic.Int64
}

// atLimit reports whether one more would pass the limit, and says so if it would.
func (d *Driver) atLimit(who Party, held, limit int, what string) bool {
	if held < limit {
		return false
	}
	d.reportLimit(who, limit, what)
	return true
}

func (d *Driver) reportLimit(who Party, limit int, what string) {
	if d.observes(LimitReached) {
		d.emit(Event{Kind: LimitReached, Party: who, Text: fmt.Sprintf("limit of %d %s", limit, what)})
	}
}

// tooManyRecords is atLimit for RecordsPerProc.
func (t *thread) tooManyRecords() bool {
	return t.driver.atLimit(t.party(), t.proc.records, t.driver.limits.RecordsPerProc, "pending records for each open")
}

// chargeFile counts one more file on its way to p, unless that would pass a
// limit. The receiver pays, so that one who never reads harms no sender.
// It runs without the lock.
func (p *Proc) chargeFile() bool {
	d := p.driver
	ofProc, ofUser := int(p.files.Add(1)), int(p.account.files.Add(1))
	if ofProc <= d.limits.FilesPerProc && ofUser <= d.limits.FilesPerUID {
		return true
	}
	p.refundFiles(1)
	d.mu.Lock()
	defer d.mu.Unlock()
	if ofProc > d.limits.FilesPerProc {
		d.reportLimit(p.party(), d.limits.FilesPerProc, "queued descriptors for each open")
	} else {
		d.reportLimit(p.party(), d.limits.FilesPerUID, "queued descriptors for each user")
	}
	return false
}

// refundFiles undoes chargeFile, with or without the lock.
func (p *Proc) refundFiles(count int) {
	p.files.Add(int64(-count))
	p.account.files.Add(int64(-count))
}
