package tree

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// open makes a tree of the files, with this program as the linker in the system's folder.
func open(t *testing.T, system string, files map[string]string) *Tree {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "a [tree]")
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	files[system+"/bin/linker64"] = "-> " + self
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err = os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if target, isLink := strings.CutPrefix(content, "-> "); isLink {
			err = os.Symlink(target, path)
		} else {
			err = os.WriteFile(path, []byte(content), 0o644)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	tree, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

func expect[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestPartitionsAreFoundInEachLayout(t *testing.T) {
	for _, system := range []string{"system", "system/system", "."} {
		tree := open(t, system, map[string]string{
			system + "/build.prop":              "ro.who=system\nro.product.system.model=generic",
			system + "/product/etc/build.prop":  "ro.who=product",
			system + "/system_ext":              "-> /system_ext",
			"vendor/build.prop":                 "ro.who=vendor\nro.product.vendor.model=phone",
			"vendor/odm/etc/vintf/manifest.xml": "",
			"odm/etc":                           "-> /vendor/odm/etc",
		})
		expect(t, tree.Properties["ro.who"]+" "+tree.Properties["ro.product.model"], "product phone")
		expect(t, tree.Manifests(), []string{tree.Dir + "/vendor/odm/etc/vintf/manifest.xml"})
		expect(t, len(tree.partitions), 4)
	}
}

func TestAPEXNames(t *testing.T) {
	tree := open(t, "system", map[string]string{
		"system/build.prop":                          "ro.vndk.version=30",
		"apex/com.android.i18n@1/lib/a.so":           "",
		"apex/x/apex_manifest.pb":                    "\x0a\x03a.b\x10\x01",
		"apex/y/apex_manifest.json":                  `{"name": "c.d"}`,
		"apex/z/apex_manifest.json":                  `{"name": "../e"}`,
		"system/apex/com.android.art.release/x":      "",
		"system/apex/com.android.vndk.current/x":     "",
		"system/apex/com.google.android.i18n.apex":   "",
		"system/apex/com.google.android.media.capex": "",
	})
	expect(t, tree.apexNames(), []string{"a.b", "c.d", "com.android.art", "com.android.i18n", "com.android.vndk.v30"})
	expect(t, tree.Packed, []string{"com.android.media"})
}

func TestTheVendorBorrowsOnlyWhatItLacks(t *testing.T) {
	tree := open(t, "system", map[string]string{
		"system/build.prop":                            "ro.vndk.version=30",
		"system/lib64/libbinder.so":                    "",
		"system/lib64/libbinder_ndk.so":                "",
		"vendor/lib64/libmine.so":                      "",
		"apex/com.android.vndk.v30/lib64/libbinder.so": "",
	})
	_, vendor, _ := strings.Cut(tree.linkerConfig(nil), "[vendor]\n")
	expect(t, vendor, `additional.namespaces = system
namespace.default.visible = true
namespace.default.search.paths = /vendor/${LIB}:/apex/com.android.vndk.v30/${LIB}
namespace.system.visible = true
namespace.system.search.paths = /system/${LIB}
namespace.default.links = system
namespace.default.link.system.shared_libs = libbinder_ndk.so:libc.so:libdl.so:libm.so
namespace.system.links = default
namespace.system.link.default.shared_libs = libc.so:libm.so:libdl.so
`)
}

func TestServices(t *testing.T) {
	tree := open(t, "system", map[string]string{
		"system/build.prop": "",
		"system/etc/init/a.rc": `# service no /no
service one /bin/one "two words" \
        a\ b ${ro.x} # a comment
    interface aidl one
    interface a.b@1.0::IFoo default
on boot
    interface aidl stray
service two /bin/first
service incomplete
    interface aidl lost`,
		"vendor/etc/init/b.rc": "service one /bin/ignored\r\nservice two /bin/second\r\n  override\r\n",
	})
	expect(t, tree.Services(), []Service{
		{"one", []string{"/bin/one", "two words", "a b", "${ro.x}"}, []string{"aidl/one", "a.b@1.0::IFoo/default"}},
		{"two", []string{"/bin/second"}, nil},
	})
}
