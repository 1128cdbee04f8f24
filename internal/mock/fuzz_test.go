package mock_test

import (
	"os"
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/mock"
)

func FuzzEveryMistakeNamesItsFile(f *testing.F) {
	set, _ := aidl.LoadTrees(aidlDir)
	sample, err := os.ReadFile("testdata/version1/store.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(sample))
	f.Add(`{"version": 1, "services": [{"name": "a", "interface": "IApp", "rules": [{"method": "settings", "args": [{"k": [1]}]}]}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		path := writeFile(t, "m.yaml", text)
		if _, err := mock.Load(set, zap.NewNop(), path); err != nil && !strings.Contains(err.Error(), path) {
			t.Errorf("no file is named in %q", err)
		}
	})
}

func FuzzAReplayLoads(f *testing.F) {
	set, _ := aidl.LoadTrees(aidlDir)
	const store = `"service":"store","interface":"store.IStore","node":1,`
	f.Add(`{"type":"call","id":1,` + store + `"code":4,"args":{"user":"me"}}
{"type":"reply","id":1,` + store + `"code":4,"size":32,"result":{"return":{"handle":1}},"objects":[{"kind":"binder","offset":4,"node":2}]}
{"type":"call","id":2,` + store + `"code":6,"args":{"watcher":{"handle":1}},"objects":[{"kind":"binder","offset":44,"node":3}]}
{"type":"call","id":3,"parent":2,"node":3,"interface":"store.IStore.IWatcher","code":1,"args":{"name":"a","count":1}}
{"type":"reply","id":2,` + store + `"code":6,"size":4,"result":{},"payload":"00000000"}
{"type":"call","id":4,"node":2,"interface":"store.IStore.ISession","code":7,"size":4,"payload":"01000000"}
{"type":"reply","id":4,"code":7,"size":4,"payload":"00000000"}`)
	f.Fuzz(func(t *testing.T, trace string) {
		text, gaps, err := mock.FromTrace(set, writeFile(t, "calls.jsonl", trace), mock.ReplayOptions{})
		if err != nil || len(gaps) > 0 {
			return
		}
		if _, err := mock.Load(set, zap.NewNop(), writeFile(t, "m.yaml", string(text))); err != nil {
			t.Errorf("%v, in:\n%s", err, text)
		}
	})
}
