package hidl

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"sync"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
)

// A token is a counter and then bytes that nobody can guess.
const (
	counterSize = 8
	tokenSize   = counterSize + 32
)

// tokenManager trades binders for bytes, which can go where binders cannot, such
// as to a process on /dev/binder. As in Android, it holds each until unregister.
type tokenManager struct {
	mu      sync.Mutex
	counter uint64
	stored  map[string]libbinder.Binder
}

func newTokenManager() *libbinder.Object {
	m := &tokenManager{stored: map[string]libbinder.Binder{}}
	return hwbinder.NewObject(tokenChain,
		answer(hidlwire.CreateToken, m.create),
		answer(hidlwire.UnregisterToken, m.unregister),
		answer(hidlwire.GetByToken, m.get))
}

func (m *tokenManager) create(_ context.Context, in hidlwire.StoreArgs) []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.counter++
	if in.Store == nil {
		return nil
	}
	token := make([]byte, tokenSize)
	binary.LittleEndian.PutUint64(token, m.counter)
	rand.Read(token[counterSize:])
	m.stored[string(token)] = in.Store
	return token
}

func (m *tokenManager) unregister(_ context.Context, in hidlwire.TokenArgs) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	b := m.stored[string(in.Token)]
	delete(m.stored, string(in.Token))
	roster.Release(b)
	return b != nil
}

func (m *tokenManager) get(ctx context.Context, in hidlwire.TokenArgs) libbinder.Binder {
	m.mu.Lock()
	defer m.mu.Unlock()
	b := m.stored[string(in.Token)]
	if b == nil || b.Retain() != nil {
		return nil
	}
	hwbinder.AfterReturn(ctx, b.Release)
	return b
}
