package kernelmodel

import "github.com/binderfuse/binderfuse/kernelmodel/uapi"

// State is a copy of everything that a driver holds, at one instant.
type State struct {
	Procs     []ProcState // newest first
	DeadNodes []NodeState // newest first
	Traffic   Traffic
	Census    Census
	Log       []LogEntry // the last 32 attempts, oldest first
	Failures  []LogEntry // the last 32 that were rejected
}

// Census counts the driver's records.
type Census struct {
	Procs, Threads, Nodes, Refs Population
	Deaths, FreezeWatches       Population
	Transactions, Completions   Population
}

// ProcState is one open of a device.
type ProcState struct {
	Party   Party
	Threads []ThreadState // by id
	Nodes   []NodeState   // by ptr
	Refs    []RefState    // by handle
	Buffers []BufferState // by offset
	Queue   []Work
	Traffic Traffic

	Manager bool
	Frozen  bool
	// Notices that were read and not yet acknowledged.
	DeliveredDeaths, DeliveredFreezes int

	IdleThreads                                  int
	RequestedThreads, StartedThreads, MaxThreads uint32

	MappingSize int // 0 until the device is mapped
	OnewaySpace int // bytes that oneway calls may still take
	HighWater   int // the highest end of any buffer so far
}

// ThreadState is one thread's record.
type ThreadState struct {
	TID        TID
	Looper     Looper
	NeedReturn bool
	Stack      []TransactionState // newest first; outgoing if Transaction.From is this thread
	Queue      []Work
}

// NodeState is an object that its owner has shown to others.
type NodeState struct {
	ID                     ID
	Manager                bool // it is what handle 0 stands for
	Ptr                    uapi.Ptr
	Cookie                 uapi.Cookie
	HasStrong, HasWeak     bool // what the owner was last told
	LocalStrong, LocalWeak int
	StrongRefs             int
	Holders                []Party // one for each ref, newest first
	OnewayInFlight         bool
	Oneways                []Work // waiting behind the one in flight
}

// RefState is a proc's link to a node.
type RefState struct {
	ID           ID
	Handle       uapi.Handle
	Node         ID
	Dead         bool // the node's owner is gone
	Strong, Weak int
	DeathWanted  bool
}

// BufferState is a part of a mapping that is in use.
type BufferState struct {
	Transaction                      ID
	Offset, Size                     int
	DataSize, OffsetsSize, ExtraSize int
	Oneway                           bool
	Active                           bool // its transaction has not ended
	Delivered                        bool // the process may free it
}

// TransactionState is a transaction that has not ended.
type TransactionState struct {
	Transaction  Transaction
	SenderWaits  bool // a sync call whose sender is alive
	ReceiverGone bool
	BufferFreed  bool
	BufferOffset int
}

// WorkKind says what a queued item is.
type WorkKind uint8

// The kinds of work.
const (
	WorkTransaction WorkKind = iota + 1
	WorkCompletion
	WorkError
	WorkNode
	WorkDeath
	WorkDeathThenClear
	WorkDeathCleared
	WorkFreeze
	WorkFreezeCleared
)

// Work is an item in a queue.
type Work struct {
	Kind        WorkKind
	Transaction *TransactionState // for WorkTransaction
	Word        uapi.Return       // for WorkCompletion and WorkError
	Node        ID                // for WorkNode, with Ptr and Cookie
	Ptr         uapi.Ptr
	Cookie      uapi.Cookie // also of a death or freeze notification
}
