// Package activitywire owns what bindService's calls look like from outside:
// their AIDL, which is part of the program, and the two forms of a component's
// name. The Go code for that AIDL is in servicemanager/activity/internal/protocol.
package activitywire

import (
	"embed"
	"io/fs"
	"strings"
	"sync"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

// Package is the start of each interface's descriptor.
const Package = "binderfuse.activity."

// The manager, and the processes that it starts.
const (
	ServiceName = "activity"
	Manager     = Package + "IActivityManager"
	Host        = Package + "IServiceHost"
)

//go:embed aidl
var files embed.FS

// AIDL returns the interfaces.
var AIDL = sync.OnceValue(func() *aidl.Set {
	tree, _ := fs.Sub(files, "aidl") // The name is valid.
	set, err := aidl.LoadFS(tree)
	if err != nil {
		panic(err) // The files are part of the program.
	}
	return set
})

// LongForm spells out a component such as com.example/.Player, and returns any
// other text as it is.
func LongForm(component string) string {
	pkg, class, short := strings.Cut(component, "/.")
	if !short {
		return component
	}
	return pkg + "/" + pkg + "." + class
}
