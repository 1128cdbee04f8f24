package binderlogs

import (
	"os"

	"github.com/binderfuse/binderfuse/kernelmodel"
)

func stats(d *kernelmodel.Driver) []byte {
	s := d.Snapshot()
	var t text
	t.printf("binder stats:\n")
	t.traffic("", s.Traffic)
	t.population("proc", s.Census.Procs)
	t.population("thread", s.Census.Threads)
	t.population("node", s.Census.Nodes)
	t.population("ref", s.Census.Refs)
	t.population("death", s.Census.Deaths)
	t.population("transaction", s.Census.Transactions)
	t.population("transaction_complete", s.Census.Completions)
	t.population("freeze", s.Census.FreezeWatches)
	for _, p := range s.Procs {
		t.procStats(p)
	}
	return t.Bytes()
}

func (t *text) traffic(indent string, traffic kernelmodel.Traffic) {
	for _, count := range traffic.Commands {
		t.printf("%s%v: %d\n", indent, count.Word, count.Times)
	}
	for _, count := range traffic.Returns {
		t.printf("%s%v: %d\n", indent, count.Word, count.Times)
	}
}

func (t *text) population(name string, p kernelmodel.Population) {
	if p.Total > 0 {
		t.printf("%s: active %d total %d\n", name, p.Active, p.Total)
	}
}

func (t *text) procStats(p kernelmodel.ProcState) {
	strong, weak, pending := 0, 0, 0
	for _, r := range p.Refs {
		strong, weak = strong+r.Strong, weak+r.Weak
	}
	for _, item := range p.Queue {
		pending += bit(item.Kind == kernelmodel.WorkTransaction)
	}
	used, touched := pagesInUse(p.Buffers), pages(p.HighWater)
	t.procHeading(p)
	t.printf("  threads: %d\n", len(p.Threads))
	t.printf("  requested threads: %d+%d/%d\n", p.RequestedThreads, p.StartedThreads, int32(p.MaxThreads))
	t.printf("  ready threads %d\n", p.IdleThreads)
	t.printf("  free async space %d\n", p.OnewaySpace)
	t.printf("  nodes: %d\n", len(p.Nodes))
	t.printf("  refs: %d s %d w %d\n", len(p.Refs), strong, weak)
	t.printf("  buffers: %d\n", len(p.Buffers))
	t.printf("  pages: %d:%d:%d\n", used, touched-used, pages(p.MappingSize)-touched)
	t.printf("  pages high watermark: %d\n", touched)
	t.printf("  pending transactions: %d\n", pending)
	t.traffic("  ", p.Traffic)
}

// pages rounds a size up to whole pages.
func pages(size int) int { return (size + os.Getpagesize() - 1) / os.Getpagesize() }

func pagesInUse(buffers []kernelmodel.BufferState) (count int) {
	next := 0 // the first page not yet counted
	for _, b := range buffers {
		end := pages(b.Offset + b.Size)
		count += end - max(next, b.Offset/os.Getpagesize())
		next = end
	}
	return count
}
