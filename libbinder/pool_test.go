package libbinder_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

// inIoctl reports whether a thread of the process is in an ioctl.
func inIoctl(t *testing.T, pid int) bool {
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/syscall", pid))
	if len(files) == 0 {
		t.Fatal("the process has no threads to look at")
	}
	return slices.ContainsFunc(files, func(file string) bool {
		call, _ := os.ReadFile(file)
		return strings.HasPrefix(string(call), strconv.Itoa(unix.SYS_IOCTL)+" ")
	})
}

// A thread in a binder ioctl cannot be frozen. After each rest the pool must
// reach its limit again, which the driver takes to have been reached for good.
func TestAnIdlePoolLeavesTheDriverAndComesBackWhole(t *testing.T) {
	const limit = 4
	var mu sync.Mutex
	running, most := 0, 0
	arrived, proceed := make(chan struct{}), make(chan struct{})
	count := func(change int) {
		mu.Lock()
		defer mu.Unlock()
		running += change
		most = max(most, running)
	}
	service := remote(bindertest.New(t), newObject(func(context.Context, *parcel, *parcel) error {
		count(+1)
		defer count(-1)
		arrived <- struct{}{}
		<-proceed
		return nil
	}), bindertest.WithOptions(libbinder.Options{MaxThreads: limit}))

	for range 3 {
		const calls = limit + 2
		done := make(chan error, calls)
		for range calls {
			go func() {
				reply, err := call(context.Background(), service, 0)
				reply.Release()
				done <- err
			}()
		}
		for range limit {
			testenv.Receive(t, arrived)
		}
		for i := range calls {
			proceed <- struct{}{}
			if err := testenv.Receive(t, done); err != nil {
				t.Fatal(err)
			}
			if i < calls-limit {
				testenv.Receive(t, arrived)
			}
		}
		eventually(t, "no thread is in an ioctl", func() bool { return !inIoctl(t, os.Getpid()) })
	}
	mu.Lock()
	defer mu.Unlock()
	if most != limit {
		t.Errorf("%d calls ran at once, with a limit of %d", most, limit)
	}
}

func TestNoCallIsLostWhileThePoolGoesToRest(t *testing.T) {
	defer libbinder.SetRestDelay(libbinder.SetRestDelay(50 * time.Microsecond))
	service := remote(bindertest.New(t), newObject(echoBytes))
	var callers sync.WaitGroup
	for caller := range 3 {
		callers.Go(func() {
			for i := range 300 {
				reply, err := call(context.Background(), service, 0, bytesArg(nil))
				if err != nil {
					t.Error(err)
					return
				}
				reply.Release()
				time.Sleep(time.Duration((i*7+caller)%50) * 100 * time.Microsecond) // to meet each stage
			}
		})
	}
	callers.Wait()
}
