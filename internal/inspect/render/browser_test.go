package render

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// A browser is a headless Chromium with one tab, driven through its DevTools pipe.
type browser struct {
	t        *testing.T
	commands *os.File
	replies  *bufio.Reader
	session  string
	lastID   int
}

type params map[string]any

func findChromium(t *testing.T) string {
	for _, name := range []string{os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	testenv.Skip(t, "no chromium on PATH, nor in $CHROMIUM")
	return ""
}

func startBrowser(t *testing.T) *browser {
	chromium := findChromium(t)
	// Not t.TempDir, whose removal fails the test if a helper process is slow to die.
	profile, err := os.MkdirTemp("", "chromium")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(profile) })
	cmd := exec.Command(chromium, "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile, "--disable-gpu", "--disable-quic",
		"--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions", "--disable-renderer-backgrounding")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	theirCommands, commands, err := os.Pipe()
	must(t, err)
	replies, theirReplies, err := os.Pipe()
	must(t, err)
	cmd.Env = append(os.Environ(), "HOME="+profile, "TMPDIR="+profile)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirCommands, theirReplies}, &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	theirCommands.Close()
	theirReplies.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // It has not been reaped, so the group is ours.
		_ = cmd.Wait()
		commands.Close()
		replies.Close()
	})
	must(t, replies.SetReadDeadline(time.Now().Add(8*time.Minute)))
	b := &browser{t: t, commands: commands, replies: bufio.NewReader(replies)}
	b.openTab()
	return b
}

// call fills result, if it is not nil. An exception in the page fails the test.
func (b *browser) call(method string, arguments params, result any) {
	b.t.Helper()
	b.lastID++
	command := params{"id": b.lastID, "method": method, "params": arguments}
	if b.session != "" {
		command["sessionId"] = b.session
	}
	text, err := json.Marshal(command)
	must(b.t, err)
	_, err = b.commands.Write(append(text, 0))
	must(b.t, err)
	if reply := b.await(b.lastID); result != nil {
		must(b.t, json.Unmarshal(reply, result))
	}
}

// await reads up to the reply with that id.
func (b *browser) await(id int) json.RawMessage {
	b.t.Helper()
	for {
		text, err := b.replies.ReadBytes(0)
		must(b.t, err)
		var message struct {
			ID            int
			Method        string
			Result, Error json.RawMessage
		}
		must(b.t, json.Unmarshal(text[:len(text)-1], &message))
		if message.Error != nil || message.Method == "Runtime.exceptionThrown" {
			b.t.Fatalf("%s", text)
		}
		if message.ID == id {
			return message.Result
		}
	}
}

func (b *browser) openTab() {
	var created struct{ TargetID, SessionID string }
	b.call("Target.createTarget", params{"url": "about:blank"}, &created)
	b.call("Target.attachToTarget", params{"targetId": created.TargetID, "flatten": true}, &created)
	b.session = created.SessionID
	b.call("Runtime.enable", params{}, nil)
	b.call("Emulation.setDeviceMetricsOverride", params{"width": 1280, "height": 720, "deviceScaleFactor": 1, "mobile": false}, nil)
}

// open shows a file, and waits until it has loaded.
func (b *browser) open(path string) {
	b.t.Helper()
	b.call("Page.navigate", params{"url": "file://" + path}, nil)
	b.until(`/ calls?\b/.test(document.getElementById("summary")?.textContent)`)
}

func (b *browser) evaluate(script string) string {
	b.t.Helper()
	var reply struct {
		Result           struct{ Value any }
		ExceptionDetails json.RawMessage
	}
	b.call("Runtime.evaluate", params{"expression": script, "awaitPromise": true, "returnByValue": true}, &reply)
	if reply.ExceptionDetails != nil {
		b.t.Fatalf("%s: %s", script, reply.ExceptionDetails)
	}
	return fmt.Sprint(reply.Result.Value)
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
	b.call("Input.insertText", params{"text": text}, nil)
}
