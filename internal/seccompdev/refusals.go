package seccompdev

import (
	"sync"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// maxRefusals bounds how many processes are named, and so the log and our memory.
const maxRefusals = 64

// refusals are the processes that the log has named as beyond our reach.
type refusals struct {
	mu   sync.Mutex
	pids map[int]bool
}

// first reports whether the process is yet to be named.
func (r *refusals) first(pid int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pids[pid] || len(r.pids) >= maxRefusals {
		return false
	}
	if r.pids == nil {
		r.pids = map[int]bool{}
	}
	r.pids[pid] = true
	return true
}

// refuse logs, once for each process, why we cannot serve a thread.
func (s *Server) refuse(tid int, what string) {
	pid := remote.ProcessOf(tid)
	if s.refused.first(pid) {
		s.options.Logger.Warn(what+"; "+remote.AccessRemedy(tid), zap.Int("pid", pid), zap.String("name", remote.NameOf(tid)))
	}
}
