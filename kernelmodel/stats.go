package kernelmodel

import (
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// commands and returns list the words by their number, which is their low byte.
var (
	commands = [...]uapi.Command{
		uapi.BCTransaction, uapi.BCReply, uapi.BCAcquireResult, uapi.BCFreeBuffer,
		uapi.BCIncRefs, uapi.BCAcquire, uapi.BCRelease, uapi.BCDecRefs,
		uapi.BCIncRefsDone, uapi.BCAcquireDone, uapi.BCAttemptAcquire,
		uapi.BCRegisterLooper, uapi.BCEnterLooper, uapi.BCExitLooper,
		uapi.BCRequestDeathNotification, uapi.BCClearDeathNotification, uapi.BCDeadBinderDone,
		uapi.BCTransactionSG, uapi.BCReplySG,
		uapi.BCRequestFreezeNotification, uapi.BCClearFreezeNotification, uapi.BCFreezeNotificationDone,
	}
	returns = [...]uapi.Return{
		uapi.BRError, uapi.BROK, uapi.BRTransaction, uapi.BRReply, uapi.BRAcquireResult,
		uapi.BRDeadReply, uapi.BRTransactionComplete,
		uapi.BRIncRefs, uapi.BRAcquire, uapi.BRRelease, uapi.BRDecRefs, uapi.BRAttemptAcquire,
		uapi.BRNoop, uapi.BRSpawnLooper, uapi.BRFinished,
		uapi.BRDeadBinder, uapi.BRClearDeathNotificationDone,
		uapi.BRFailedReply, uapi.BRFrozenReply, uapi.BROnewaySpamSuspect, uapi.BRTransactionPendingFrozen,
		uapi.BRFrozenBinder, uapi.BRClearFreezeNotificationDone,
	}
)

type wordCounts struct {
	commands [len(commands)]uint64
	returns  [len(returns)]uint64
}

// countCommand goes by number alone, so that a malformed word counts as well.
func (t *thread) countCommand(command uapi.Command) {
	if number := int(command & 0xff); number < len(commands) {
		t.proc.words.commands[number]++
		t.driver.stats.words.commands[number]++
	}
}

func (t *thread) countReturn(word uapi.Return) {
	t.proc.words.returns[word&0xff]++
	t.driver.stats.words.returns[word&0xff]++
}

// A Count is how often a word has passed.
type Count[Word uapi.Command | uapi.Return] struct {
	Word  Word
	Times uint64
}

// Traffic lists the words that have passed at all, by number.
type Traffic struct {
	Commands []Count[uapi.Command]
	Returns  []Count[uapi.Return]
}

func (w *wordCounts) traffic() Traffic {
	return Traffic{counted(commands[:], w.commands[:]), counted(returns[:], w.returns[:])}
}

func counted[Word uapi.Command | uapi.Return](words []Word, times []uint64) (counts []Count[Word]) {
	for i, word := range words {
		if times[i] > 0 {
			counts = append(counts, Count[Word]{word, times[i]})
		}
	}
	return counts
}

// A Population counts the records of one kind.
type Population struct {
	Active int    // now
	Total  uint64 // ever made
}

func (p *Population) add()    { p.Active++; p.Total++ }
func (p *Population) remove() { p.Active-- }

// A LogEntry is one attempt to send a transaction.
type LogEntry struct {
	Transaction Transaction
	Word        uapi.Return // the error, or 0
	Errno       syscall.Errno
}

// logSize is how many attempts Linux remembers.
const logSize = 32

type attemptLog struct {
	entries [logSize]LogEntry
	added   uint64
}

func (l *attemptLog) add(entry LogEntry) {
	l.entries[l.added%logSize] = entry
	l.added++
}

func (l *attemptLog) oldestFirst() (entries []LogEntry) {
	for i := l.added - min(l.added, logSize); i < l.added; i++ {
		entries = append(entries, l.entries[i%logSize])
	}
	return entries
}

type statistics struct {
	words                       wordCounts
	procs, threads, nodes, refs Population
	deaths, watches             Population
	transactions, completions   Population
	log, failures               attemptLog
}
