// Command branch serves one branch of a bank. With a single thread, two
// branches that pay each other at the same moment deadlock.
package main

import (
	"context"
	"flag"
	"log"
	"sync/atomic"

	"github.com/binderfuse/binderfuse/examples/deadlock/bank"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

type branch struct{ balance atomic.Int64 }

func (b *branch) Transfer(ctx context.Context, to bank.IBranch, amount int64) (int64, error) {
	if err := to.Deposit(ctx, amount); err != nil {
		return 0, err
	}
	return b.balance.Add(-amount), nil
}

func (b *branch) Deposit(_ context.Context, amount int64) error {
	b.balance.Add(amount)
	return nil
}

func main() {
	name := flag.String("name", "north", "the service's name")
	threads := flag.Int("threads", 1, "the size of the thread pool")
	flag.Parse()
	conn, err := libbinder.Open(libbinder.Options{MaxThreads: *threads})
	if err != nil {
		log.Fatal(err)
	}
	b := new(branch)
	b.balance.Store(100)
	ctx := context.Background()
	if err := servicemanager.NewClient(conn).AddService(ctx, *name, bank.NewIBranchStub(b).AsBinder()); err != nil {
		log.Fatal(err)
	}
	log.Fatal(conn.Serve(ctx))
}
