package render

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
)

func manyCalls(count int) []trace.Event {
	events := make([]trace.Event, 0, 2*count)
	for i := range count {
		call := trace.Event{
			Type: trace.Call, At: time.Second + time.Duration(i)*time.Millisecond, ID: uint32(100 + i), Device: "binder",
			From: names.Party{Name: "client", PID: 1000 + i%500}, To: names.Party{Name: "audio", PID: 50},
			Node: 50, Service: "audio", Method: "set" + strconv.Itoa(i%10),
		}
		reply := call
		call.Args = fmt.Appendf(nil, `{"track":"track-%d."}`, i)
		reply.Type, reply.At, reply.Queued, reply.Served = trace.Reply, call.At+500*time.Microsecond, 1000, time.Duration(i)
		events = append(events, call, reply)
	}
	return events
}

func TestPage(t *testing.T) {
	b := startBrowser(t)
	for name, steps := range map[string]func(t *testing.T){
		"a click shows the arguments": func(t *testing.T) {
			b.open(draw(t, "a.html"))
			b.expect("#summary", "5 calls · 2 errors")
			b.expect("#alerts", "5 events dropped")
			b.click(".row", "north.transfer")
			b.expect("#detail pre", "amount: 9007199254740993")
			b.click("#detail .link", "#11 south.deposit")
			b.expect("#detail", "FAILED_REPLY ENOSPC")
			b.do(chromedp.KeyEvent(kb.ArrowUp))
			b.expect("#detail h2", "north.transfer")
			b.click("#alerts button", "deadlock")
			b.expect("#detail pre", "south[40:41] waits in north.deposit")
		},
		"filters, latency and objects": func(t *testing.T) {
			b.open(draw(t, "a.html"))
			b.filter("from:customer -is:oneway")
			b.expect("#summary", "2 of 5 calls")
			b.click("nav button", "Latency")
			b.expect("#latency tbody tr", "north.transfer1120 µs1.18 ms1.2 ms")
			b.click("nav button", "Objects")
			b.click("#objects .box", "south")
			b.expect("#summary", "3 of 5 calls")
			b.filter("nothing like this")
			b.expect("#rows", "Nothing matches")
		},
		"bytes from clients stay text": func(t *testing.T) {
			b.open(draw(t, "a.html", hostileEvents()...))
			b.filter("onerror")
			b.expect("#summary", "1 of 6 calls")
			b.click(".row", "<img")
			b.expect("#detail pre", `<b>: "</script><img src=x>\u001b"`)
			for _, view := range []string{"Latency", "Objects", "Sequence"} {
				b.click("nav button", view)
				b.expect(".view", "</script><img")
			}
			b.until(`!document.querySelector("img") && !/[\u001b\u009b\u202e]/.test(document.body.innerText)`)
		},
		"marks show as text": func(t *testing.T) {
			b.open(draw(t, "a.html", trace.Event{
				Type: trace.Call, At: 3e6, ID: 66, Service: "marked", Method: "send", Undecoded: "the format is unknown",
				Args: []byte(`{"to":{"id":1,"intent":{"$mark":{"type":"Intent","bytes":28}}},"$mark":{"cut":true}}`),
			}))
			b.filter("is:incomplete marked")
			b.expect(".row", `marked.send({"id":1,"intent":‹Intent, 28 bytes›}, ‹cut›)`)
			b.click(".row", "marked.send")
			b.expect("#detail pre", "intent: ‹Intent, 28 bytes›")
		},
		"a HIDL call shows its contents": func(t *testing.T) {
			b.open(draw(t, "a.html", trace.Event{Type: trace.Call, At: 3e6, ID: 66, Service: "light", Code: 1, Data: "07000000", Contents: []byte(`[7,["red"]]`)}))
			b.filter("red")
			b.expect(".row", `light.#1(‹7,["red"]›)`)
			b.click(".row", "light.#1")
			b.expect("#detail pre", `[7, ["red"]]`)
		},
		"100,000 calls": func(t *testing.T) {
			b.open(draw(t, "a.html", manyCalls(100_000)...))
			b.expect("#summary", "100,005 calls")
			b.expect(".lane", "500 processes")
			b.evaluate(`document.getElementById("scroller").scrollTop = 1e9`)
			b.expect(".row", "track-99999.")
			b.until(`document.querySelectorAll("*").length < 1000`)
			b.filter("track-54321.")
			b.expect("#summary", "1 of 100,005 calls")
			b.filter("service:audio")
			b.click("nav button", "Latency")
			b.expect("#latency tbody tr", "audio.set910,000")
		},
	} {
		t.Run(name, func(t *testing.T) {
			b.t = t
			steps(t)
		})
	}
}
