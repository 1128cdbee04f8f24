package hidl

import (
	"cmp"
	"context"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
)

// DefaultInstance is the instance of a service that has only one.
const DefaultInstance = "default"

// Config holds the settings of the manager. The zero value gives the defaults.
type Config struct {
	// Manifest says which services exist, and by which transport. If it has no
	// HIDL entry, every service is taken to exist, over hwbinder.
	Manifest *servicemanager.Manifest
	// Logger hears of refusals, and of clients that wait for an absent service.
	Logger *zap.Logger
	// ClientCheckInterval is how often lazy services are checked for clients.
	// The default is Android's 5 seconds.
	ClientCheckInterval time.Duration
	// OnMiss hears of each request for a service that is not registered, as
	// "interface/instance". That is when Android starts a lazy one. It must not block.
	OnMiss servicemanager.MissHandler
}

// Start makes conn the HIDL manager of its device, for as long as it is open,
// and returns once clients can call it. It serves every release of Android.
func Start(conn *libbinder.Conn, config Config) error {
	declared, err := readDeclarations(config.Manifest)
	if err != nil {
		return err
	}
	s := &server{
		registry: newRegistry(conn, config.ClientCheckInterval, cmp.Or(config.Logger, zap.NewNop())),
		declared: declared,
		onMiss:   config.OnMiss,
	}
	// As in Android, a lookup of the manager gives a handle other than 0. Adding a
	// local object cannot fail.
	_ = s.registry.add(DefaultInstance, s.newObject(), managerChain, os.Getpid())
	_ = s.registry.add(DefaultInstance, newTokenManager(), tokenChain, os.Getpid())
	return roster.BecomeManager(conn, s.newObject())
}

var (
	managerChain = []string{hidlwire.Manager12, hidlwire.Manager11, hidlwire.Manager10, hidlwire.Base}
	tokenChain   = []string{hidlwire.TokenManager, hidlwire.Base}
)

// server turns the manager's methods into those of its registry.
type server struct {
	registry *registry
	declared declarations
	onMiss   servicemanager.MissHandler
}

func (s *server) newObject() *libbinder.Object {
	return hwbinder.NewObject(managerChain,
		answer(hidlwire.Get, s.get),
		answer(hidlwire.GetTransport, s.getTransport),
		answer(hidlwire.List, s.list),
		answer(hidlwire.ListByInterface, s.listByInterface),
		answer(hidlwire.ListManifestByInterface, s.listManifestByInterface),
		answer(hidlwire.DebugDump, s.debugDump),
		answer(hidlwire.RegisterPassthroughClient, s.registerPassthroughClient),
		answer(hidlwire.UnregisterForNotifications, s.unregisterForNotifications),
		answer(hidlwire.UnregisterClientCallback, s.unregisterClientCallback),
		attempt(s, hidlwire.Add, s.add),
		attempt(s, hidlwire.AddWithChain, s.addWithChain),
		attempt(s, hidlwire.RegisterForNotifications, s.registerForNotifications),
		attempt(s, hidlwire.RegisterClientCallback, s.registerClientCallback),
		attempt(s, hidlwire.TryUnregister, s.tryUnregister),
	)
}

// answer serves a method with f. No method of the manager throws an exception.
func answer[In, Out any](m hidlwire.Method[In, Out], f func(context.Context, In) Out) hwbinder.Option {
	return hwbinder.Method[In, Out](m).Serve(func(ctx context.Context, in In) (Out, error) { return f(ctx, in), nil })
}

// attempt serves a method whose caller hears only whether it worked. The reason
// for a refusal is logged.
func attempt[In any](s *server, m hidlwire.Method[In, bool], f func(context.Context, In) error) hwbinder.Option {
	return answer(m, func(ctx context.Context, in In) bool {
		err := f(ctx, in)
		if err != nil {
			s.registry.Log.Info("refused a request", zap.String("method", hidlwire.Lookup(m.Interface, m.Code).Name),
				zap.Int("pid", callerPID(ctx)), zap.Error(err))
		}
		return err == nil
	})
}

func callerPID(ctx context.Context) int { return libbinder.CallerFrom(ctx).PID }

func (s *server) get(ctx context.Context, name hidlwire.Instance) libbinder.Binder {
	service := s.registry.find(name)
	switch {
	case service != nil:
		hwbinder.AfterReturn(ctx, service.Release)
	case s.onMiss != nil && checkName(name) == nil:
		s.onMiss.HandleMiss(name.String())
	}
	return service
}

func (s *server) getTransport(ctx context.Context, name hidlwire.Instance) hidlwire.Transport {
	transport := s.declared.transport(name)
	if transport == hidlwire.Undeclared && checkName(name) == nil {
		s.registry.Log.Info("no manifest declares a service, so Android's library will neither register nor look for it",
			zap.Stringer("name", name), zap.Int("pid", callerPID(ctx)))
	}
	return transport
}

func (s *server) list(context.Context, hidlwire.None) (names []string) {
	for _, name := range s.registry.list() {
		names = append(names, name.String())
	}
	return names
}

func (s *server) listByInterface(_ context.Context, in hidlwire.InterfaceArgs) (instances []string) {
	for _, name := range s.registry.list() {
		if name.FQName == in.FQName {
			instances = append(instances, name.Name)
		}
	}
	return instances
}

func (s *server) listManifestByInterface(ctx context.Context, in hidlwire.InterfaceArgs) []string {
	if s.declared.coversAll {
		return s.listByInterface(ctx, in)
	}
	return s.declared.instances(in.FQName)
}

func (s *server) debugDump(context.Context, hidlwire.None) []hidlwire.InstanceDebugInfo {
	return s.registry.dump()
}

func (s *server) registerPassthroughClient(ctx context.Context, name hidlwire.Instance) hidlwire.None {
	if name.Name != "" && checkName(name) == nil {
		s.registry.notePassthroughClient(name, int32(callerPID(ctx)))
	}
	return hidlwire.None{}
}

func (s *server) add(ctx context.Context, in hidlwire.AddArgs) error {
	if in.Service == nil {
		return errNull
	}
	defer in.Service.Release()
	chain, err := hwbinder.InterfaceChain(ctx, in.Service)
	if err != nil {
		return err
	}
	return s.registry.add(in.Name, in.Service, chain, callerPID(ctx))
}

func (s *server) addWithChain(ctx context.Context, in hidlwire.AddWithChainArgs) error {
	defer roster.Release(in.Service)
	return s.registry.add(in.Name, in.Service, in.Chain, callerPID(ctx))
}

func (s *server) registerForNotifications(ctx context.Context, in hidlwire.ListenerArgs) error {
	defer roster.Release(in.Callback)
	return s.registry.watch(hidlwire.Instance{FQName: in.FQName, Name: in.Name}, in.Callback, callerPID(ctx))
}

func (s *server) unregisterForNotifications(_ context.Context, in hidlwire.ListenerArgs) bool {
	defer roster.Release(in.Callback)
	return s.registry.unwatch(hidlwire.Instance{FQName: in.FQName, Name: in.Name}, in.Callback)
}

func (s *server) registerClientCallback(ctx context.Context, in hidlwire.TrackArgs) error {
	defer roster.Release(in.Server, in.Callback)
	return s.registry.track(claim{hidlwire.Instance{FQName: in.FQName, Name: in.Name}, in.Server, callerPID(ctx)}, in.Callback)
}

func (s *server) unregisterClientCallback(_ context.Context, in hidlwire.UntrackArgs) bool {
	defer roster.Release(in.Server, in.Callback)
	return s.registry.untrack(in.Server, in.Callback)
}

func (s *server) tryUnregister(ctx context.Context, in hidlwire.UnregisterArgs) error {
	defer roster.Release(in.Service)
	return s.registry.tryUnregister(claim{hidlwire.Instance{FQName: in.FQName, Name: in.Name}, in.Service, callerPID(ctx)})
}
