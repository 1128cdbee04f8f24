package servicemanager

import (
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/vintf"
)

// Manifest holds the services that VINTF manifests declare.
type Manifest vintf.Manifest

// ReadManifest reads a VINTF manifest, or a fragment of one. A mistake is
// reported with file and line.
func ReadManifest(path string) (*Manifest, error) { return ReadManifests(path) }

// ReadManifests reads several, which add up in order: an entry with
// override="true" replaces or removes earlier ones of its package. A folder
// stands for the .xml files in it and below it.
func ReadManifests(paths ...string) (*Manifest, error) {
	m, err := vintf.Read(paths...)
	return (*Manifest)(m), err
}

// ParseManifest parses a VINTF manifest. The name stands for the file in errors.
func ParseManifest(name, text string) (*Manifest, error) {
	m := new(vintf.Manifest)
	if err := m.Add(name, text); err != nil {
		return nil, err
	}
	return (*Manifest)(m), nil
}

// declarations are a manifest's AIDL and native services, sorted by name.
type declarations []vintf.Instance

func (m *Manifest) declarations() declarations {
	if m == nil {
		return nil
	}
	return (*vintf.Manifest)(m).Services()
}

func (all declarations) find(name string) *vintf.Instance {
	i, found := slices.BinarySearchFunc(all, name, func(d vintf.Instance, name string) int {
		return strings.Compare(d.ServiceName(), name)
	})
	if !found {
		return nil
	}
	return &all[i]
}
