package servicemanager

import (
	"slices"
	"strings"
	"sync"

	"github.com/binderfuse/binderfuse/internal/vintf"
	"github.com/binderfuse/binderfuse/libbinder"
)

// mockedNames are declared by mocks rather than by a manifest. A client of a HAL
// asks whether its name is declared before it looks the name up.
type mockedNames struct {
	mu    sync.Mutex
	names []string
}

func (m *mockedNames) list() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.names)
}

// serveDeclare answers [managerwire.CodeDeclare]. Only the user who chose the
// manifests may add to them.
func (s *Server) serveDeclare(caller libbinder.Caller, data, reply *libbinder.Parcel) error {
	name := data.ReadString()
	if caller.UID != s.access.owner {
		return libbinder.Throw(libbinder.ExSecurity, "only the manager's own user may declare a name")
	}
	for _, err := range []error{data.Err(), checkName(name), s.access.check(caller.UID, actionAdd, name)} {
		if err != nil {
			return err
		}
	}
	s.mocked.mu.Lock()
	defer s.mocked.mu.Unlock()
	if s.declared.find(name) == nil && !slices.Contains(s.mocked.names, name) {
		s.mocked.names = append(s.mocked.names, name)
	}
	reply.WriteNoException()
	return nil
}

func (s *Server) isDeclared(name string) bool {
	return s.declared.find(name) != nil || slices.Contains(s.mocked.list(), name)
}

// instances returns the manifests' instances, and then the mocks'.
func (s *Server) instances() []vintf.Instance {
	all := slices.Clone(*s.declared)
	for _, name := range s.mocked.list() {
		if descriptor, instance, ok := strings.Cut(name, "/"); ok {
			// The format whose descriptor needs no splitting into package and interface.
			all = append(all, vintf.Instance{Format: vintf.Native, Package: descriptor, Name: instance})
		}
	}
	return all
}
