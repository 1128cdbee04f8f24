package render

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// A browser is a headless Chromium with one tab.
type browser struct {
	t   *testing.T
	tab context.Context
}

func findChromium(t *testing.T) string {
	for _, name := range []string{os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	testenv.Skip(t, "no chromium on PATH, nor in $CHROMIUM")
	return ""
}

// startBrowser returns a browser in which any exception fails the test.
func startBrowser(t *testing.T) *browser {
	chromium := findChromium(t)
	// Not t.TempDir, whose removal fails the test if a helper process is slow to die.
	home, err := os.MkdirTemp("", "chromium")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(home) })
	ctx, cancel := context.WithTimeout(context.Background(), 8*time.Minute)
	t.Cleanup(cancel)
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.DisableGPU, chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-quic", true), chromedp.StartTimeout(2*time.Minute), chromedp.Env("HOME="+home, "TMPDIR="+home))
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stop)
	tab, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(func(event any) {
		if thrown, ok := event.(*runtime.EventExceptionThrown); ok {
			t.Error(&chromedp.ExceptionError{ExceptionDetails: thrown.ExceptionDetails})
		}
	}))
	t.Cleanup(closeTab)
	err = chromedp.Do(tab, chromedp.EmulateViewport(1280, 720))
	if err != nil && strings.Contains(err.Error(), "No usable sandbox") {
		testenv.Skip(t, "chromium cannot make its sandbox here, for want of user namespaces")
	}
	must(t, err)
	return &browser{t, tab}
}

func (b *browser) do(action chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.tab, action))
}

// open shows a file, and waits until it has loaded.
func (b *browser) open(path string) {
	b.t.Helper()
	b.do(chromedp.Navigate("file://" + path))
	b.until(`/ calls?\b/.test(document.getElementById("summary")?.textContent)`)
}

func (b *browser) evaluate(script string) {
	b.t.Helper()
	b.do(chromedp.Evaluate[chromedp.Void](script, chromedp.EvalAwaitPromise))
}

// until waits for a condition to hold.
func (b *browser) until(condition string) {
	b.t.Helper()
	b.evaluate(fmt.Sprintf(`new Promise((held, failed) => {
		setTimeout(() => failed(document.body.innerText.slice(0, 2000)), 120000);
		const look = () => (%s) ? held() : setTimeout(look, 10);
		look();
	})`, condition))
}

// click clicks the first element that has some text.
func (b *browser) click(selector, text string) {
	b.t.Helper()
	b.evaluate(fmt.Sprintf(`[...document.querySelectorAll(%q)].find((e) => e.textContent.includes(%q)).dispatchEvent(new MouseEvent("click", {bubbles: true}))`, selector, text))
}

// expect waits for an element to show some text.
func (b *browser) expect(selector, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`[...document.querySelectorAll(%q)].some((e) => e.checkVisibility() && e.textContent.includes(%q))`, selector, text))
}

func (b *browser) filter(text string) {
	b.t.Helper()
	b.evaluate(`document.getElementById("filter").select()`)
	_, err := chromedp.Call(b.tab, input.InsertText, input.InsertTextParams{Text: text})
	must(b.t, err)
}
