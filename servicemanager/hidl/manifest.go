package hidl

import (
	"slices"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/internal/vintf"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// declarations say which services exist, whether or not they are running.
type declarations struct {
	entries []vintf.Instance // in the order in which they count
	// coversAll is set for want of a manifest. Android's library refuses to
	// register a service that is not declared, so then all have to be.
	coversAll bool
}

// builtIn are the manager's own services. A phone declares them in the
// framework's manifest, which a user need not give.
var builtIn = []vintf.Instance{
	{Package: "android.hidl.manager", Major: 1, Minor: 2, Interface: "IServiceManager", Name: DefaultInstance},
	{Package: "android.hidl.token", Major: 1, Interface: "ITokenManager", Name: DefaultInstance},
}

func readDeclarations(m *servicemanager.Manifest) (_ declarations, err error) {
	var entries []vintf.Instance
	if m != nil {
		entries, err = (*vintf.Manifest)(m).HIDL()
	}
	return declarations{slices.Concat(entries, builtIn), len(entries) == 0}, err
}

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
	for _, entry := range all.entries {
		switch {
		case !offers(entry, wanted) || entry.Name != name.Name:
		case entry.Passthrough:
			return hidlwire.Passthrough
		default:
			return hidlwire.Hwbinder
		}
	}
	if all.coversAll {
		return hidlwire.Hwbinder
	}
	return hidlwire.Undeclared
}

// instances returns, sorted, those that are declared for an interface.
func (all declarations) instances(descriptor string) (names []string) {
	wanted, err := hidlwire.ParseName(descriptor)
	if err != nil {
		return nil
	}
	for _, entry := range all.entries {
		if offers(entry, wanted) {
			names = append(names, entry.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
