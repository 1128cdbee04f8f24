package shell

import "testing"

func TestAThreadThatPollsIsBusyOnlyInACall(t *testing.T) {
	const log = `context binder
  thread 1: l 00 need_return 0 tr 0
  thread 2: l 12 need_return 0 tr 0
  thread 3: l 01 need_return 0 tr 0
  thread 4: l 22 need_return 0 tr 0
  thread 5: l 21 need_return 0 tr 0
    incoming transaction 9: 0000000000000000 from 7:7 to 1:5 code 1
  thread 6: l 21 need_return 0 tr 0
  pending transaction 10: 0000000000000000 from 8:8 to 1:0 code 1
`
	if busy, all := countThreads(linesOfContext(log, "binder")); busy != 2 || all != 5 {
		t.Errorf("got %d/%d, want 2/5", busy, all)
	}
}
