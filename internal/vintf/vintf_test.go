package vintf_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/vintf"
)

func manifest(kind string, hals ...string) string {
	return "<manifest type='" + kind + "'>\n" + strings.Join(hals, "\n") + "</manifest>"
}

func aidl(attributes, body string) string {
	return "<hal format='aidl' " + attributes + "><name>a</name>" + body + "</hal>"
}

func hidl(attributes, body string) string {
	return "<hal " + attributes + "><name>a</name><transport>hwbinder</transport>" + body + "</hal>"
}

func declared(t *testing.T, m *vintf.Manifest) string {
	t.Helper()
	var names []string
	for _, i := range m.Services() {
		names = append(names, i.ServiceName())
	}
	instances, err := m.HIDL()
	if err != nil {
		t.Fatal(err)
	}
	for _, i := range instances {
		names = append(names, fmt.Sprintf("%s@%d.%d::%s/%s", i.Package, i.Major, i.Minor, i.Interface, i.Name))
	}
	return strings.Join(names, " ")
}

func TestOverride(t *testing.T) {
	const override = "override='true'"
	base := manifest("device",
		aidl("", "<fqname>IA/x</fqname>"),
		hidl("", "<version>1.1</version><version>2.0</version><interface><name>IA</name><instance>x</instance></interface>"))
	for _, test := range []struct{ second, want string }{
		{manifest("device", aidl("", "<fqname>IB/y</fqname>")), "a.IA/x a.IB/y a@1.1::IA/x a@2.0::IA/x"},
		{manifest("device", aidl(override, "<version>3</version><fqname>IB/y</fqname>")), "a.IB/y a@1.1::IA/x a@2.0::IA/x"},
		{manifest("device", hidl(override, "<fqname>@1.0::IB/y</fqname>")), "a.IA/x a@2.0::IA/x a@1.0::IB/y"},
		{manifest("device", aidl(override, "")), ""},
		{manifest("framework", hidl(override, "<fqname>@1.0::IB/y</fqname>")), "a.IA/x a@1.0::IB/y a@1.1::IA/x a@2.0::IA/x"},
	} {
		var m vintf.Manifest
		if err := m.Add("m", base+test.second); err != nil {
			t.Fatal(err)
		}
		if got := declared(t, &m); got != test.want {
			t.Errorf("%s\ngave %q, want %q", test.second, got, test.want)
		}
	}
}

func TestAFolderAsAndroidHasIt(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.MkdirAll("vintf/manifest", 0o700); err != nil {
		t.Fatal(err)
	}
	for path, text := range map[string]string{
		"vintf/compatibility_matrix.xml": "<compatibility-matrix/>",
		"vintf/manifest.xml":             manifest("device", aidl("", "<fqname>IOld/x</fqname>")),
		"vintf/manifest/a.xml":           manifest("device", aidl("override='true'", "<fqname>INew/x</fqname>")),
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	m, err := vintf.Read("vintf")
	if err != nil || declared(t, m) != "a.INew/x" {
		t.Errorf("got %+v and %v", m, err)
	}
	if _, err := vintf.Read("vintf/compatibility_matrix.xml"); err == nil {
		t.Error("a matrix that was given by name was taken for a manifest")
	}
}

func TestAMistakeInHIDLStopsOnlyHIDL(t *testing.T) {
	for hal, want := range map[string]string{
		hidl("", "<fqname>IFoo/x</fqname>"):                                     `m:2: "IFoo/x" is not a version, an interface and an instance, such as @1.0::IFoo/default`,
		hidl("", "<interface><name>I</name><instance>x</instance></interface>"): "m:2: a HIDL <interface> needs a <version> beside it",
		"<hal><name>a</name><fqname>@1.0::I/x</fqname></hal>":                   "m:2: a HIDL <hal> needs a <transport>, hwbinder or passthrough",
	} {
		var m vintf.Manifest
		if err := m.Add("m", manifest("device", hal)); err != nil {
			t.Fatal(err)
		}
		if _, err := m.HIDL(); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
