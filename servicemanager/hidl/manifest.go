package hidl

import (
	"slices"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/internal/vintf"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// declarations are a manifest's HIDL entries, in the order in which they count.
type declarations []vintf.Instance

func readDeclarations(m *servicemanager.Manifest) (declarations, error) {
	if m == nil {
		return nil, nil
	}
	return (*vintf.Manifest)(m).HIDL()
}

// coversAll reports whether every service counts as declared. Android's library
// refuses to register one that is not, so without a manifest all have to be.
func (all declarations) coversAll() bool { return len(all) == 0 }

// offers reports whether an entry serves clients of an interface: a later minor
// version does.
func offers(entry vintf.Instance, wanted hidlwire.Name) bool {
	return entry.Package == wanted.Package && entry.Interface == wanted.Interface &&
		entry.Major == wanted.Major && entry.Minor >= wanted.Minor
}

func (all declarations) transport(name hidlwire.Instance) hidlwire.Transport {
	wanted, err := hidlwire.ParseName(name.FQName)
	if err != nil || wanted.Interface == "" {
		return hidlwire.Undeclared
	}
	for _, entry := range all {
		switch {
		case !offers(entry, wanted) || entry.Name != name.Name:
		case entry.Passthrough:
			return hidlwire.Passthrough
		default:
			return hidlwire.Hwbinder
		}
	}
	if all.coversAll() || isBuiltIn(name) {
		return hidlwire.Hwbinder
	}
	return hidlwire.Undeclared
}

// isBuiltIn reports whether the manager itself serves the name. A phone declares
// these in the framework's manifest, which a user need not give.
func isBuiltIn(name hidlwire.Instance) bool {
	return name.Name == DefaultInstance && name.FQName != hidlwire.Base &&
		(slices.Contains(managerChain, name.FQName) || name.FQName == hidlwire.TokenManager)
}

// instances returns, sorted, those that are declared for an interface.
func (all declarations) instances(descriptor string) (names []string) {
	wanted, err := hidlwire.ParseName(descriptor)
	if err != nil {
		return nil
	}
	for _, entry := range all {
		if offers(entry, wanted) {
			names = append(names, entry.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
