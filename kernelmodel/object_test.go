package kernelmodel

import (
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func TestObjectBecomesAHandleAndComesHomeAsItself(t *testing.T) {
	server, client := pair(t)
	h := client.lend(server, 5)
	server.write(oneway(h, text("abcd"), handle(h), text("efgh")))

	home := client.read().got(incoming)
	equal(t, uapi.DecodeFlatObject(client.objectOf(home, 0)), ownObject(uapi.TypeBinder, 5, 0))
	data := client.textOf(home)
	equal(t, data[:4]+data[len(data)-4:], "abcdefgh")

	client.write(freeing(home))
	server.write(onHandle(uapi.BCRelease, h))
	client.read().got(uapi.BRRelease, uapi.BRDecRefs)
	equal(t, len(client.state().Nodes), 0)
}

func TestBadTransactionLeavesNothingBehind(t *testing.T) {
	setOffset := func(offset uint64) item {
		return spoiled(func(d *draft) { le.PutUint64(d.from(d.Offsets)[8:], offset) })
	}
	for name, c := range map[string]struct {
		flaw item
		want syscall.Errno
	}{
		"a handle that it lacks":    {handle(9), syscall.EINVAL},
		"another cookie":            {objectItem(uapi.FlatObject{Type: uapi.TypeBinder, Value: 1}.Append(nil)), syscall.EINVAL},
		"an unknown type":           {objectItem(make([]byte, 24)), syscall.EINVAL},
		"a closed descriptor":       {descriptor(9), syscall.EBADF},
		"a closed one in an array":  {descriptorArray(3, 9), syscall.EBADF},
		"overlapping objects":       {setOffset(8), syscall.EFAULT},
		"an offset past the end":    {setOffset(1 << 63), syscall.EFAULT},
		"a parent that is no piece": {piece(uapi.BufferObject{Flags: uapi.BufferHasParent}, nil), syscall.EINVAL},
		"unreadable data":           {spoiled(func(d *draft) { d.Data = badAddr }), syscall.EINVAL},
		"sizes that overflow":       {spoiled(func(d *draft) { d.DataSize, d.extra = 1<<63, 1<<63 }), syscall.EINVAL},
		"too much data":             {zeros(mappingSize), syscall.ENOSPC},
	} {
		t.Run(name, func(t *testing.T) {
			server, client := pair(t)
			client.read(call(0, binder(1), descriptor(client.openFile("log")), c.flaw)).got(failedWord)
			equal(t, client.lastError(), c.want)
			equal(t, len(client.state().Nodes)+len(server.state().Refs)+len(server.state().Buffers)+server.filesHeld, 0)
			server.hasNothing()
		})
	}
}

func TestPiecesPointIntoTheReceiversBuffer(t *testing.T) {
	server, client := pair(t)
	client.write(oneway(0, zeros(8),
		piece(uapi.BufferObject{}, []byte("parent: ........")),
		piece(uapi.BufferObject{Flags: uapi.BufferHasParent, ParentOffset: 8}, []byte("child"))))

	request := server.read().got(incoming)
	parent := server.peek(uapi.DecodeBufferObject(server.objectOf(request, 0)).Buffer, 16)
	equal(t, string(parent[:8]), "parent: ")
	equal(t, string(server.peek(uapi.Addr(le.Uint64(parent[8:])), 5)), "child")
}

func TestOnlyAnArraysDescriptorsCloseWithTheBuffer(t *testing.T) {
	server, client := pair(t)
	client.write(oneway(0, descriptor(client.openFile("single")), descriptorArray(client.openFile("listed"))))
	clear(client.fds)

	request := server.read().got(incoming)
	single := uapi.DecodeFDObject(server.objectOf(request, 0)).FD
	listed := uapi.FD(le.Uint32(server.peek(uapi.DecodeBufferObject(server.objectOf(request, 1)).Buffer, 4)))
	equal(t, server.fds[single]+" "+server.fds[listed], "single listed")
	server.write(freeing(request))
	equal(t, server.fds[single]+" "+server.fds[listed], "single ")
}

func TestDescriptorsThatCannotBeInstalledFailTheCall(t *testing.T) {
	server, client := pair(t)
	server.installError = syscall.EMFILE
	client.read(call(0, descriptor(client.openFile("log")))).sleeps()
	server.read()
	client.got(complete, failedWord)
	equal(t, len(server.fds)+server.filesHeld, 0)
}

func TestDescriptorsCanWaitForTheNextIoctl(t *testing.T) {
	server, client := pair(t)
	server.installError = ErrNextIoctl
	client.write(call(0, descriptor(client.openFile("log"))))
	server.read().got()
	equal(t, server.fds[uapi.DecodeFDObject(server.objectOf(server.read().got(incoming), 0)).FD], "log")
}

func TestDeathNotice(t *testing.T) {
	request, cancel := onWatch(uapi.BCRequestDeathNotification, 1, 7), onWatch(uapi.BCClearDeathNotification, 1, 7)
	for name, play := range map[string]func(watcher, owner *task){
		"comes at the release": func(watcher, owner *task) {
			watcher.read(request).sleeps()
			owner.release()
			equal(watcher.t, watcher.got(uapi.BRDeadBinder).cookie(), 7)
		},
		"comes at once if asked for late": func(watcher, owner *task) {
			owner.release()
			watcher.read(request).got(uapi.BRDeadBinder)
		},
		"can be cleared in time": func(watcher, owner *task) {
			watcher.read(request, cancel).got(uapi.BRClearDeathNotificationDone)
			owner.release()
		},
		"comes all the same if cleared late": func(watcher, owner *task) {
			owner.release()
			watcher.read(request, cancel).got(uapi.BRDeadBinder)
			watcher.read(onCookie(uapi.BCDeadBinderDone, 7)).got(uapi.BRClearDeathNotificationDone)
		},
		"goes with its ref": func(watcher, owner *task) {
			owner.release()
			watcher.write(request, onHandle(uapi.BCRelease, 1))
		},
	} {
		t.Run(name, func(t *testing.T) {
			watcher, owner := pair(t)
			owner.lend(watcher, 1)
			play(watcher, owner)
			watcher.hasNothing()
		})
	}
}
