// Command customer has two branches pay each other, almost at the same moment.
package main

import (
	"context"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/binderfuse/binderfuse/examples/deadlock/bank"
	"github.com/binderfuse/binderfuse/servicemanager"
)

func find(ctx context.Context, name string) bank.IBranch {
	binder, err := servicemanager.WaitForService(ctx, name)
	if err != nil {
		log.Fatal(err)
	}
	return bank.AsIBranch(binder)
}

func pay(ctx context.Context, from, to bank.IBranch, amount int64) {
	left, err := from.Transfer(ctx, to, amount)
	if err != nil {
		log.Fatalf("transfer of %d: %v", amount, err)
	}
	fmt.Printf("Paid %d, which leaves %d\n", amount, left)
}

func main() {
	ctx := context.Background()
	north, south := find(ctx, "north"), find(ctx, "south")
	var transfers sync.WaitGroup
	transfers.Go(func() { pay(ctx, north, south, 30) })
	time.Sleep(50 * time.Millisecond) // almost always enough
	transfers.Go(func() { pay(ctx, south, north, 5) })
	transfers.Wait()
}
