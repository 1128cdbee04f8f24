package inspect

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	raw "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// pair returns a context manager and a client of it.
func pair(t *testing.T) (server, client raw.Thread) {
	server = raw.Start(t, raw.Options{}).Connect("/dev/binder", 128<<10)
	client = raw.Start(t, raw.Options{}).Connect("/dev/binder", 128<<10)
	server.BecomeManager(uapi.FlatObject{})
	server.Write(raw.EnterLooper)
	return server, client
}

// readUntil skips the reads that bring only completions.
func readUntil(thread raw.Thread, word uapi.Return) raw.Event {
	for {
		if last := thread.Read().Last(); last.Word == word {
			return last
		}
	}
}

func exchange(server, client raw.Thread, replySize int) raw.Event {
	client.Write(raw.Call(0))
	call := readUntil(server, uapi.BRTransaction)
	server.Write(raw.Free(call.Txn.Data), raw.Reply(raw.Pattern(replySize, 0)))
	return readUntil(client, uapi.BRReply)
}

func TestStrict(t *testing.T) {
	for name, c := range map[string]struct {
		part func(server, client raw.Thread)
		want string
	}{
		"correct": {func(server, client raw.Thread) {
			for range 200 {
				client.Write(raw.Free(exchange(server, client, 8).Txn.Data))
			}
		}, ""},
		"unknown_buffer": {func(_, client raw.Thread) {
			client.Write(raw.Free(8), raw.Free(16), raw.Free(24))
		}, "BC_FREE_BUFFER for unknown buffer 0x8 (and 2 more like it)"},
		"unbalanced": {func(_, client raw.Thread) { client.Write(raw.IncRefs(0), raw.Release(0)) }, "BC_RELEASE for handle 0, which has no such count"},
		"bad_handle": {func(_, client raw.Thread) { client.Write(raw.Call(9)) }, "call to a bad handle"},
		"spam": {func(_, client raw.Thread) {
			for range 60 {
				client.Read(raw.Oneway(0, raw.Pattern(1000, 0)))
			}
		}, "oneway calls are filling the buffer"},
		"many_buffers": {func(server, client raw.Thread) {
			for range 130 {
				exchange(server, client, 8)
			}
		}, "were read and not freed"},
		"large_buffers": {func(server, client raw.Thread) {
			for range 10 {
				exchange(server, client, 12<<10)
			}
			client.Write(raw.Call(0))
			readUntil(server, uapi.BRTransaction)
			server.Write(raw.Reply(raw.Pattern(12<<10, 0)))
		}, "10 buffers of 122880 bytes in all were read and not freed"},
	} {
		t.Run(name, func(t *testing.T) {
			output, status := act(t, func() { c.part(pair(t)) }, "--strict", "--no-servicemanager")
			if c.want == "" {
				expect(t, output, status, 0, "PASS")
				return
			}
			expect(t, output, status, 123, "PASS", "binderfuse: strict: ", c.want)
			if strings.Count(output, "strict: ") != 1 {
				t.Errorf("want one finding:\n%s", output)
			}
		})
	}
}

func TestFaultsLeaveNothingBehind(t *testing.T) {
	flags := []string{"--strict", "--no-servicemanager", "--fault=code=1,do=dead", "--fault=code=2,do=failed", "--fault=code=3,do=nospace", "--fault=code=4,do=frozen"}
	output, status := act(t, func() {
		_, client := pair(t)
		held := func() (all []string) {
			report, err := inspect.Dial("/dev/binderfs").State(nil)
			must(t, err)
			for _, p := range report.Processes {
				all = append(all, fmt.Sprint(p.Objects, p.Handles, p.Buffer.Used, report.Calls))
			}
			return all
		}
		before := held()
		for code := range uapi.Code(4) {
			word := client.Read(raw.Call(0, raw.Binder(8, 9, 0)).Coded(code + 1)).Last().Word
			extended, _ := client.ExtendedError()
			fmt.Println(word, extended.Command, extended.Param)
		}
		if diff := cmp.Diff(before, held()); diff != "" {
			t.Error(diff)
		}
		fmt.Println(client.Read(raw.Oneway(0).Coded(4)).Last().Word)
	}, flags...)
	expect(t, output, status, 0, "BR_DEAD_REPLY BR_DEAD_REPLY -22\nBR_FAILED_REPLY BR_FAILED_REPLY -12\nBR_FAILED_REPLY BR_FAILED_REPLY -28\n"+
		"BR_FROZEN_REPLY BR_FROZEN_REPLY 0\nBR_TRANSACTION_PENDING_FROZEN\n")
}
