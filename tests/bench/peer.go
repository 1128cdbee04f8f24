package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// runPeer is peer.c, written on libbinder. The size of its pool comes before peer.c's arguments.
func runPeer(args []string) error {
	ctx := context.Background()
	threads, _ := strconv.Atoi(args[0])
	args = args[1:]
	conn, err := libbinder.Open(libbinder.Options{Path: args[1], MaxThreads: threads, BufferSize: uapi.MaxMapping})
	if err != nil {
		return err
	}
	number, _ := strconv.Atoi(args[2])
	request, code := libbinder.NewParcel(conn.Dialect()), codeLookUp
	request.WriteInt32(int32(number))
	if args[0] == "server" {
		code = codeRegister
		request.WriteBinder(newServer())
	}
	reply, err := conn.ContextManager().Transact(ctx, code, request, 0)
	if err != nil {
		return err
	}
	fmt.Println("ready")
	if args[0] == "server" {
		return conn.Serve(ctx)
	}
	c := client{server: reply.ReadBinder()}
	return c.runJobs(ctx)
}

func newServer() *libbinder.Object {
	var served atomic.Int64
	return libbinder.NewObject("bench.Server", libbinder.HandlerFunc(
		func(_ context.Context, code libbinder.Code, _, reply *libbinder.Parcel) error {
			if code == codeCount {
				served.Add(1)
			}
			reply.WriteInt64(served.Load())
			return nil
		}))
}

// codeCount marks the oneway calls.
const codeCount = libbinder.FirstCall + 1

type client struct {
	server libbinder.Binder
	sent   int64
}

func (c *client) runJobs(ctx context.Context) error {
	out := bufio.NewWriter(os.Stdout)
	for {
		var j job
		if _, err := fmt.Scan(&j.Size, &j.Calls, &j.Kind); err != nil {
			return nil // There are no more.
		}
		times := make([]int64, j.Calls)
		for i := range times {
			start := time.Now()
			if err := c.step(ctx, j, i == j.Calls-1); err != nil {
				return err
			}
			times[i] = int64(time.Since(start))
		}
		for _, nanoseconds := range times {
			fmt.Fprint(out, nanoseconds, " ")
		}
		fmt.Fprintln(out)
		out.Flush()
	}
}

// step makes one call. After the last oneway call, it waits until all are served.
func (c *client) step(ctx context.Context, j job, last bool) error {
	if j.Kind == onewayCall {
		c.sent++
		if _, err := c.server.Transact(ctx, codeCount, c.request(j.Size), libbinder.FlagOneway); err != nil || !last {
			return err
		}
	}
	for {
		reply, err := c.server.Transact(ctx, libbinder.FirstCall, c.request(j.Size), 0)
		if err != nil {
			return err
		}
		served := reply.ReadInt64()
		reply.Release()
		if served == c.sent {
			return nil
		}
	}
}

func (c *client) request(size int) *libbinder.Parcel {
	p := libbinder.NewParcel(c.server.Dialect())
	p.WriteBytesInPlace(size - 4) // after its length
	return p
}
