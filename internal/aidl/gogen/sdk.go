package gogen

import "github.com/binderfuse/binderfuse/internal/aidl"

// sdk returns which type of package sdk stands for t. The user's own comes first.
func (g *generator) sdk(t *aidl.Type) aidl.SDKType {
	if g.mapped(t) {
		return aidl.NotSDK
	}
	return t.SDK()
}

func (g *generator) mapped(t *aidl.Type) bool {
	return t.Kind == aidl.Unstructured && g.Types[t.Decl.FullName()] != GoType{}
}

var sdkNames = map[aidl.SDKType]string{
	aidl.Bundle: "Bundle", aidl.PersistableBundle: "PersistableBundle", aidl.ComponentName: "ComponentName", aidl.CharSequence: "CharSequence",
}

// sdkType returns a Go type that can be nil, since Java sends null with no
// regard to @nullable.
func (p *printer) sdkType(t *aidl.Type) string {
	switch t.SDK() {
	case aidl.CharSequence:
		return "*string"
	case aidl.ComponentName:
		return "*" + p.qualified(sdkPath, "ComponentName")
	}
	return p.qualified(sdkPath, sdkNames[t.SDK()])
}

func (p *printer) sdkCoder(verb string, t *aidl.Type) coder {
	// C++ has this type too, and refuses a null that is not declared.
	if verb == "Write" && t.SDK() == aidl.PersistableBundle && t.Nullable {
		verb += "Nullable"
	}
	return coder{function: p.qualified(sdkPath, verb+sdkNames[t.SDK()])}
}
