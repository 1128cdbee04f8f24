package remote

import (
	"slices"

	"golang.org/x/sys/unix"
)

// Room says that a thread's table has room for some new descriptors.
type Room struct {
	// spare is a number that lies above all that they will get.
	spare int
	limit unix.Rlimit
}

// FindRoom fails with EMFILE unless the thread may open count more descriptors.
// From Linux 6.2 it lists the thread's table only if that is nearly full.
func FindRoom(tid, count int) (Room, error) {
	limit, err := resourceLimit(tid, unix.RLIMIT_NOFILE)
	if err != nil {
		return Room{}, err
	}
	// However the open ones are spread, count numbers below this are vacant.
	if inUse := countFDs(tid); inUse > 0 && uint64(inUse+count)+1 < limit.Cur {
		return Room{inUse + count, limit}, nil
	}
	vacant, err := vacantFDs(tid, count+1)
	if err != nil {
		return Room{}, err
	}
	if uint64(vacant[count-1]) >= limit.Cur {
		return Room{}, unix.EMFILE
	}
	return Room{vacant[count], limit}, nil
}

// countFDs returns how many descriptors a thread has, or 0 if the kernel does not say.
func countFDs(tid int) int {
	var stat unix.Stat_t
	if unix.Stat(procPath(tid, "fd"), &stat) != nil {
		return 0
	}
	return int(stat.Size)
}

// vacantFDs returns a thread's lowest count vacant descriptor numbers, whatever its limit.
func vacantFDs(tid, count int) ([]int, error) {
	open, err := openFDs(tid)
	if err != nil {
		return nil, err
	}
	slices.Sort(open)
	vacant := make([]int, 0, count)
	for fd := 0; len(vacant) < count; fd++ {
		if _, taken := slices.BinarySearch(open, fd); !taken {
			vacant = append(vacant, fd)
		}
	}
	return vacant, nil
}
