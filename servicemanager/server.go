package servicemanager

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
)

// Config holds the settings of a [Server]. The zero value gives the defaults.
type Config struct {
	// Manifest lists the declared services. With nil, there are none.
	Manifest *Manifest
	// Policy restricts who may add, find and list. With nil, only Android's
	// rules for app and isolated uids apply.
	Policy *Policy
	// Logger hears of refusals and of clients that need another dialect.
	Logger *zap.Logger
	// ClientCheckInterval is how often lazy services are checked for clients.
	// The default is Android's 5 seconds.
	ClientCheckInterval time.Duration
	// OnMiss hears of each getService for a name that is not registered, which is
	// when Android starts a lazy service. It must not block.
	OnMiss MissHandler
}

// A MissHandler hears the name of a service that a client wants and nobody has registered.
type MissHandler interface {
	HandleMiss(name string)
}

// MissFunc makes a function a [MissHandler].
type MissFunc func(name string)

// HandleMiss calls f.
func (f MissFunc) HandleMiss(name string) { f(name) }

// Server is a running service manager. It lasts as long as its connection.
type Server struct {
	api      libbinder.API
	declared *declarations
	mocked   *mockedNames
	access   access
	registry *registry
	onMiss   MissHandler
	log      *zap.Logger
}

// Start makes conn the service manager of its device, and returns once clients
// can call it. It serves classic clients, and AIDL clients of conn's API level.
func Start(conn *libbinder.Conn, config Config) (*Server, error) {
	s := newServer(conn, config)
	self := libbinder.NewObject(managerwire.Descriptor, libbinder.HandlerFunc(s.serve))
	if !managerwire.IsClassic(s.api) {
		// A local object cannot fail to be linked to.
		_ = s.registry.add(registration{name: "manager", binder: self, priority: DumpDefault, pid: os.Getpid()}, false)
	}
	if err := roster.BecomeManager(conn, self); err != nil {
		return nil, err
	}
	return s, nil
}

func newServer(conn *libbinder.Conn, config Config) *Server {
	log := cmp.Or(config.Logger, zap.NewNop())
	return &Server{
		api:      conn.Dialect().API,
		declared: new(config.Manifest.declarations()),
		mocked:   new(mockedNames),
		onMiss:   config.OnMiss,
		access:   access{policy: config.Policy, owner: os.Geteuid()},
		registry: newRegistry(conn, config.ClientCheckInterval, log),
		log:      log,
	}
}

// Names returns the names that are registered, sorted.
func (s *Server) Names() []string { return sortedNames(s.registry.list()) }

// serve tells the protocol's two families apart by their tokens.
func (s *Server) serve(ctx context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	caller := libbinder.CallerFrom(ctx)
	data.EnforceInterface(managerwire.Descriptor)
	classic := managerwire.IsClassic(data.Dialect().API)
	err := data.Err()
	switch {
	case err != nil:
	case classic:
		err = s.serveClassic(caller, code, data, reply)
	case code == managerwire.CodeDeclare:
		err = s.serveDeclare(caller, data, reply)
	default:
		err = s.serveAIDL(caller, code, data, reply)
	}
	if err == nil {
		return nil
	}
	if !errors.Is(err, errEndOfList) {
		s.log.Info("refused a request", zap.Int("pid", caller.PID), zap.Int("uid", caller.UID), zap.Error(err))
	}
	if classic {
		return libbinder.ErrPermissionDenied // the only error that the protocol has
	}
	return err
}

// find looks a name up for a caller. A refusal looks like a miss.
func (s *Server) find(caller libbinder.Caller, method managerwire.Method, name string, use func(registration)) bool {
	if err := s.access.check(caller.UID, actionFind, name); err != nil {
		s.log.Info("refused a lookup", zap.Int("pid", caller.PID), zap.Error(err))
		return false
	}
	found, exists := s.registry.find(name, s.access.isolated(caller.UID), use)
	if !exists && s.onMiss != nil && (method == managerwire.GetService || method == managerwire.GetService2) {
		s.onMiss.HandleMiss(name)
	}
	return found
}

// listable returns the services that a caller may list, newest first.
func (s *Server) listable(caller libbinder.Caller, keep func(registration) bool) ([]registration, error) {
	if err := s.access.checkList(caller.UID); err != nil {
		return nil, err
	}
	var kept []registration
	for _, service := range s.registry.list() {
		if keep(service) && s.access.allows(caller.UID, actionList, service.name) {
			kept = append(kept, service)
		}
	}
	return kept, nil
}

func withPriority(mask DumpPriority) func(registration) bool {
	return func(service registration) bool { return service.priority&mask != 0 }
}
