// Package vintf owns Android's VINTF manifests, which declare the HAL services
// that a system has: how they are read, and how several add up.
package vintf

import (
	"errors"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

const maxFileSize = 4 << 20

// Format says in which language a HAL is written.
type Format string

// The formats.
const (
	AIDL   Format = "aidl"
	HIDL   Format = "hidl"
	Native Format = "native"
)

// Instance is one declared service.
type Instance struct {
	Format    Format
	Package   string
	Interface string // without the package; a native HAL may have none
	Name      string // such as "default"

	// Major and Minor are a HIDL or native HAL's version.
	Major, Minor int
	Passthrough  bool // a HIDL HAL that its clients load as a library

	Apex string // the APEX that may update it
	IP   string // set for a service that is reached over the network
	Port int

	framework bool // declared by a manifest of type "framework"
}

// Descriptor returns the name of an AIDL service's interface, or of a native HAL.
func (i Instance) Descriptor() string {
	if i.Format == Native {
		return i.Package
	}
	return i.Package + "." + i.Interface
}

// ServiceName returns the name under which an AIDL service or a native HAL is known.
func (i Instance) ServiceName() string { return i.Descriptor() + "/" + i.Name }

// Manifest is the sum of some manifests and fragments. The zero value is empty.
type Manifest struct {
	instances []Instance // in the order declared
	// hidlMistake is kept for those who ask for HIDL entries, as it is no reason
	// to stop the manager of AIDL services.
	hidlMistake error
}

// Read reads manifests in order. A folder stands for its .xml files, other than
// the compatibility matrices that Android keeps beside its manifests. A mistake
// is reported with file and line.
func Read(paths ...string) (*Manifest, error) {
	files, err := textfile.Expand(paths, ".xml")
	if err != nil {
		return nil, err
	}
	m := new(Manifest)
	for _, file := range files {
		text, err := textfile.Read(file, maxFileSize)
		if err != nil {
			return nil, err
		}
		err = m.Add(file, text.Content)
		if errors.Is(err, errMatrix) && !slices.Contains(paths, file) {
			continue
		}
		if err != nil {
			return nil, err
		}
	}
	return m, nil
}

// Services returns the AIDL and native instances, sorted by [Instance.ServiceName].
// Of two with one name, the first counts.
func (m *Manifest) Services() []Instance {
	services := slices.DeleteFunc(slices.Clone(m.instances), func(i Instance) bool { return i.Format == HIDL })
	slices.SortStableFunc(services, func(a, b Instance) int { return strings.Compare(a.ServiceName(), b.ServiceName()) })
	return slices.CompactFunc(services, func(a, b Instance) bool { return a.ServiceName() == b.ServiceName() })
}

// HIDL returns the HIDL instances in the order in which Android consults them:
// the framework's, and then the device's. It fails if one of them had a mistake.
func (m *Manifest) HIDL() ([]Instance, error) {
	var framework, device []Instance
	for _, i := range m.instances {
		switch {
		case i.Format != HIDL:
		case i.framework:
			framework = append(framework, i)
		default:
			device = append(device, i)
		}
	}
	return append(framework, device...), m.hidlMistake
}

// override removes what an entry with override="true" replaces, by libvintf's
// rule. An entry with no instances removes its whole package. Otherwise it
// removes the major versions that it has, and all AIDL versions count as one.
// The framework's manifest and the device's do not override each other.
func (m *Manifest) override(pkg string, framework bool, replacements []Instance) {
	m.instances = slices.DeleteFunc(m.instances, func(old Instance) bool {
		sameMajor := func(i Instance) bool { return (i.Format == AIDL) == (old.Format == AIDL) && i.Major == old.Major }
		return old.Package == pkg && old.framework == framework &&
			(len(replacements) == 0 || slices.ContainsFunc(replacements, sameMajor))
	})
}
