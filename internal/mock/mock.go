// Package mock owns stand-in services: the format of mock files, checking them
// against AIDL, answering calls by their rules, and writing one from a trace.
// docs/mocks.md describes the format.
package mock

import (
	"context"
	"fmt"
	"sync"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// Threads is how many calls a connection that serves mocks should take at once.
// It is above a service's usual 16, since a rule that waits holds a thread.
const Threads = 128

// Mocks holds the services and objects of some mock files. Call
// [Mocks.Register] once, and [Mocks.Finish] when their clients are done.
type Mocks struct {
	set     *aidl.Set
	log     *zap.Logger
	objects []*object // in the order of the files
	byName  map[string]*object
	manager *servicemanager.Client

	// running ends with Finish, and so does every wait that a rule asks for.
	running context.Context
	stop    context.CancelFunc

	mu       sync.Mutex
	defaults map[*aidl.Decl]*object // returned where no rule names an object
}

func newMocks(set *aidl.Set, log *zap.Logger) *Mocks {
	if set == nil {
		set = new(aidl.Set)
	}
	m := &Mocks{set: set, log: log, byName: map[string]*object{}, defaults: map[*aidl.Decl]*object{}}
	m.running, m.stop = context.WithCancel(context.Background())
	return m
}

// Register adds the services to the manager, in place of any of the same names.
// They are served on the manager's connection.
func (m *Mocks) Register(ctx context.Context, manager *servicemanager.Client) error {
	m.manager = manager
	for _, o := range m.objects {
		if !o.isService {
			continue
		}
		if o.binder.Stability() == libbinder.StabilityVINTF {
			declare(ctx, manager.Conn(), o.name)
		}
		if err := manager.AddService(ctx, o.name, o.binder); err != nil {
			return fmt.Errorf("%s: %w", o.place, err)
		}
	}
	return nil
}

// declare has the manager count a name as part of its VINTF manifest. Only our
// own manager can. If another needs the name there, adding the service says so.
func declare(ctx context.Context, conn *libbinder.Conn, name string) {
	data := libbinder.NewParcel(conn.Dialect())
	data.WriteInterfaceToken(managerwire.Descriptor)
	data.WriteString(name)
	reply, _ := conn.ContextManager().Transact(ctx, managerwire.CodeDeclare, data, 0)
	reply.Release()
}

// defaultObject returns an object of the interface that has no rules.
func (m *Mocks) defaultObject(iface *aidl.Decl) *object {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.defaults[iface] == nil {
		m.defaults[iface] = m.newObject(iface.Name, identityOf(iface))
	}
	return m.defaults[iface]
}

// A Call is what an object from [NewListener] has received.
type Call struct {
	Code   libbinder.Code
	Method string // empty if the AIDL does not have it
	Args   []byte // JSON, if there is a Method
	Data   []byte // what follows the interface token
}

// NewListener returns an object that reports each call, and answers as a mock
// with no rules does. iface may be nil, for an object of no known interface.
func NewListener(set *aidl.Set, iface *aidl.Decl, heard func(Call)) *libbinder.Object {
	var id identity
	if iface != nil {
		id = identityOf(iface)
	}
	o := newMocks(set, zap.NewNop()).newObject("", id)
	o.heard = heard
	return o.binder
}
