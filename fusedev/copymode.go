package fusedev

import "fmt"

// CopyMode says how payloads reach a client's mapping.
type CopyMode int

const (
	// AutoCopy is OneCopy where that works, and else TwoCopies.
	AutoCopy CopyMode = iota
	// OneCopy has clients map our memory. It needs Linux 6.9 with FUSE
	// passthrough, and CAP_SYS_ADMIN outside any user namespace.
	OneCopy
	// TwoCopies goes through the page cache, and works everywhere.
	TwoCopies
)

var copyModeNames = [...]string{AutoCopy: "auto", OneCopy: "one", TwoCopies: "two"}

// String returns "auto", "one" or "two".
func (m CopyMode) String() string {
	if m < 0 || int(m) >= len(copyModeNames) {
		return fmt.Sprintf("CopyMode(%d)", int(m))
	}
	return copyModeNames[m]
}

// MarshalText is String.
func (m CopyMode) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText is the inverse of String.
func (m *CopyMode) UnmarshalText(text []byte) error {
	for mode, name := range copyModeNames {
		if name == string(text) {
			*m = CopyMode(mode)
			return nil
		}
	}
	return fmt.Errorf("copy mode %q is not auto, one or two", text)
}

func (s *Server) chooseCopyMode(wanted CopyMode) (CopyMode, error) {
	if wanted == TwoCopies {
		return TwoCopies, nil
	}
	view, backing, err := s.newBacking()
	switch {
	case err == nil:
		s.conn.closeBacking(backing)
		view.Close()
		return OneCopy, nil
	case wanted == OneCopy:
		return 0, fmt.Errorf("one copy needs root and FUSE passthrough, from Linux 6.9 (%w); two copies work without", err)
	}
	return TwoCopies, nil
}
