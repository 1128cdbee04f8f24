// Package sdk holds the types of Android's SDK that AIDL files use most, and
// whose formats are written by hand: [Bundle], [PersistableBundle],
// [ComponentName] and CharSequence. Generated code uses them by itself.
//
// The formats changed in Android 11, 13 and 16, and a parcel does not say which
// it has. They follow the parcel's [libbinder.Dialect], so give the connection
// the API level of its peers.
package sdk

import (
	"fmt"
	"strings"

	"github.com/binderfuse/binderfuse/internal/bundlewire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/aidlrt"
)

// ComponentName is android.content.ComponentName: a class in an app's package.
type ComponentName struct {
	Package string
	Class   string // in full, such as "com.example.Player"
}

// ParseComponentName reads "com.example/com.example.Player", or the short form
// "com.example/.Player".
func ParseComponentName(text string) (ComponentName, error) {
	pkg, class, found := strings.Cut(text, "/")
	if !found {
		return ComponentName{}, fmt.Errorf("%.60q is not a component's name, such as com.example/.Player", text)
	}
	if strings.HasPrefix(class, ".") {
		class = pkg + class
	}
	return ComponentName{pkg, class}, nil
}

// String returns the package, a slash and the class.
func (c ComponentName) String() string { return c.Package + "/" + c.Class }

// WriteToParcel implements [libbinder.Parcelable].
func (c *ComponentName) WriteToParcel(p *libbinder.Parcel) {
	p.WriteString(c.Package)
	p.WriteString(c.Class)
}

// ReadFromParcel implements [libbinder.Parcelable].
func (c *ComponentName) ReadFromParcel(p *libbinder.Parcel) {
	c.Package = p.ReadString()
	c.Class = p.ReadString()
}

// WriteComponentName writes c as AIDL does, or null for nil.
func WriteComponentName(p *libbinder.Parcel, c *ComponentName) { libbinder.WriteNullable(p, c) }

// ReadComponentName reads what [WriteComponentName] writes.
func ReadComponentName(p *libbinder.Parcel) *ComponentName {
	return libbinder.ReadNullable[ComponentName](p)
}

// WriteCharSequence writes plain text as AIDL does, or null for nil.
func WriteCharSequence(p *libbinder.Parcel, text *string) {
	p.WriteBool(text != nil)
	if text != nil {
		bundlewire.WriteText(p, *text)
	}
}

// ReadCharSequence reads what [WriteCharSequence] writes. Text with styles is
// [aidlrt.ErrUnknownFormat].
func ReadCharSequence(p *libbinder.Parcel) *string {
	if !p.ReadBool() {
		return nil
	}
	text, plain := readText(p)
	if !plain {
		aidlrt.FailUnknown(p, "a CharSequence with styles")
		return nil
	}
	return text
}

func readText(p *libbinder.Parcel) (text *string, plain bool) {
	kind := p.ReadInt32()
	if formOf(p).UTF8Text {
		text = p.ReadNullableString8()
	} else {
		text = p.ReadNullableString()
	}
	return text, kind == bundlewire.PlainText || p.ReadInt32() == 0
}

func formOf(p *libbinder.Parcel) bundlewire.Form { return bundlewire.FormOf(p.Dialect().API) }

func fail(p *libbinder.Parcel, status libbinder.Status, format string, args ...any) {
	p.Fail(fmt.Errorf("%w: %s", status, fmt.Sprintf(format, args...)))
}
