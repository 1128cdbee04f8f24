// Package lazy owns the part of Android's init that starts a service on request.
package lazy

import (
	"regexp"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/android/property"
	"github.com/binderfuse/binderfuse/internal/android/tree"
	"github.com/binderfuse/binderfuse/internal/sandbox"
)

// A Starter starts each service at most once at a time. It is safe for concurrent use.
type Starter struct {
	// Services is called at each request. It may be slow only the first time.
	Services func() []tree.Service
	// Elsewhere reports that somebody else starts a service.
	Elsewhere func(tree.Service) bool
	Keeper    *sandbox.Keeper
	Area      *property.Area
	Logger    *zap.Logger

	running sync.Map // of names
}

// Control carries out the request that setting the property ctl.ACTION makes, and reports success.
func (s *Starter) Control(action, target string) bool {
	for _, service := range s.Services() {
		if action == "start" && service.Name == target || action == "interface_start" && slices.Contains(service.Interfaces, target) {
			return s.Elsewhere(service) || s.start(service)
		}
	}
	return false
}

var propertyReference = regexp.MustCompile(`\$\{[^}]*\}`)

func (s *Starter) start(service tree.Service) bool {
	if _, running := s.running.LoadOrStore(service.Name, true); running {
		return true
	}
	command := slices.Clone(service.Command)
	for i, word := range command {
		command[i] = propertyReference.ReplaceAllStringFunc(word, func(reference string) string {
			return s.Area.Get(reference[len("${") : len(reference)-len("}")])
		})
	}
	logger := s.Logger.With(zap.String("service", service.Name))
	wait, err := s.Keeper.Start("service", command)
	if err != nil {
		logger.Warn("cannot start a service that a client asked for", zap.Error(err))
		s.running.Delete(service.Name)
		return false
	}
	logger.Info("started a service that a client asked for")
	s.publish(service, "running")
	go func() {
		if status := wait(); status.Code != 0 {
			logger.Warn("a service that was started on request has failed", zap.Stringer("how", status))
		}
		s.publish(service, "stopped")
		s.running.Delete(service.Name)
	}()
	return true
}

func (s *Starter) publish(service tree.Service, state string) {
	_ = s.Area.Set("init.svc."+service.Name, state) // The service runs all the same.
}
