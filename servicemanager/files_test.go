package servicemanager_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestPolicy(t *testing.T) {
	dev := bindertest.NewInProcess(t, bindertest.WithPolicy("testdata/policy"))
	as := func(uid int) *servicemanager.Client { return dev.Client(bindertest.AsUID(uid)) }
	for _, c := range []struct {
		uid  int
		name string
		want error
	}{
		{1041, "audio", nil},
		{1041, "audio2", libbinder.ExSecurity},
		{1041, "media.secret", libbinder.ExSecurity},
		{1013, "media.secret", nil},
		{10050, "app.a/b", nil},
		{10051, "public.a", libbinder.ExSecurity}, // "*" does not lift the rule against apps
		{1001, "public.a", nil},
		{os.Geteuid(), "private", nil},
	} {
		wantError(t, as(c.uid).AddService(background, c.name, object("a")), c.want)
	}
	wantEqual(t, descriptorOf(t, as(3000), "audio"), "<a>")
	wantEqual(t, descriptorOf(t, as(3000), "private"), "")
	wantEqual(t, descriptorOf(t, as(2999), "audio"), "")
	wantEqual(t, descriptorOf(t, dev.Client(bindertest.AsUID(2999), speaking(libbinder.API28)), "audio"), "")
	wantEqual(t, listed(as(3000), servicemanager.DumpAll), "audio media.secret")
	_, err := as(2000).ListServices(background)
	wantError(t, err, libbinder.ExSecurity)
	_, err = as(3000).WaitForService(background, "private")
	wantError(t, err, libbinder.ExSecurity)
	must(as(3000).IsDeclared(background, "android.hardware.light.ILights/default"))
	_, err = as(3000).IsDeclared(background, "android.hardware.light.ILights/back")
	wantError(t, err, libbinder.ExSecurity)

	for uid, want := range map[int32]string{1041: "[0 1]", 1042: "[0 0]"} {
		caller := func(p *libbinder.Parcel) {
			p.WriteInt32(1)
			start := p.BeginSized()
			p.WriteString("")
			p.WriteInt32(1)
			p.WriteInt32(uid)
			p.EndSized(start)
		}
		wantEqual(t, words(must(transact(dev.Connect(), 17, caller, text("audio"), text("add")))), want)
	}
}

func TestPoliciesAddUp(t *testing.T) {
	pipe, writer, err := os.Pipe()
	wantError(t, err, nil)
	defer pipe.Close()
	must(writer.WriteString("deny * add secret"))
	writer.Close()
	dir := t.TempDir()
	wantError(t, os.WriteFile(filepath.Join(dir, "all"), []byte("allow * * *"), 0o600), nil)
	policy := must(servicemanager.ReadPolicies(fmt.Sprint("/dev/fd/", pipe.Fd()), dir))

	dev := bindertest.NewInProcess(t, bindertest.WithoutManager())
	must(servicemanager.Start(dev.Connect(), servicemanager.Config{Policy: policy}))
	wantError(t, dev.Client().AddService(background, "public", object("a")), nil)
	wantError(t, dev.Client().AddService(background, "secret", object("a")), libbinder.ExSecurity)
}

func TestOnlyAGetOfAnAbsentServiceIsAMiss(t *testing.T) {
	dev := bindertest.NewInProcess(t, bindertest.WithoutManager())
	missed := make(chan string, 10)
	must(servicemanager.Start(dev.Connect(), servicemanager.Config{OnMiss: servicemanager.MissFunc(func(name string) { missed <- name })}))
	const getService, checkService = 1, 3
	must(transact(dev.Connect(), getService, text("manager")))
	must(transact(dev.Connect(), checkService, text("checked")))
	must(transact(dev.Connect(), getService, text("wanted")))
	wantEqual(t, <-missed, "wanted")
}

func TestMistakesInAPolicy(t *testing.T) {
	_, err := servicemanager.ParsePolicy("p", "permit * * *\n\nallow * add\nallow root add a\nallow 9-1 add a\nallow 1 get a\nallow 1 add \"a\"")
	wantEqual(t, err.Error(), `p:1: a rule starts with allow or deny, not "permit"
p:3: a rule reads: allow UIDS ACTIONS NAME
p:4: "root" is not a uid, a range such as 1000-1999, owner or *
p:5: "9-1" is not a uid, a range such as 1000-1999, owner or *
p:6: unknown action "get": use add, find, list or *
p:7: the name "\"a\"" may hold only A-Z a-z 0-9 _ - . / and *`)
}

const lights = "android.hardware.light.ILights"

func TestDeclaredServices(t *testing.T) {
	atEachLevel(t, libbinder.API34, func(t *testing.T, api libbinder.API) {
		c := bindertest.NewInProcess(t, bindertest.WithAPI(api), bindertest.WithVINTF("testdata/manifest.xml")).Client()
		const remote = "android.hardware.remote.IRemote/a/b"
		wantEqual(t, must(c.IsDeclared(background, lights+"/back")), true)
		wantEqual(t, must(c.IsDeclared(background, "android.hardware.old.IOld/default")), false)
		wantEqual(t, must(c.DeclaredInstances(background, lights)), []string{"back", "default"})
		wantEqual(t, must(c.UpdatableViaApex(background, lights+"/back")), "com.example.lights")
		wantEqual(t, must(c.UpdatableViaApex(background, remote)), "")
		wantEqual(t, must(c.UpdatableNames(background, "com.example.lights")), []string{lights + "/back", lights + "/default"})
		wantEqual(t, must(c.UpdatableNames(background, "")), []string{})
		wantEqual(t, must(c.ConnectionInfo(background, remote)), &servicemanager.ConnectionInfo{IPAddress: "192.0.2.1", Port: 5000})
		wantEqual(t, must(c.ConnectionInfo(background, lights+"/back")), nil)

		stable := libbinder.NewObject(lights, nil, libbinder.WithStability(libbinder.StabilityVINTF))
		wantError(t, c.AddService(background, lights+"/back", stable), nil)
		wantError(t, c.AddService(background, lights+"/front", stable), libbinder.ExIllegalArgument)
	})
}

func TestMistakesInAManifest(t *testing.T) {
	hal := func(body string) string { return "<manifest>\n<hal format='aidl'>" + body + "</hal></manifest>" }
	for text, want := range map[string]string{
		"":                               "m:1: there is no <manifest> element",
		"\n<compatibility-matrix/>":      `m:2: expected <manifest>, not "<compatibility-matrix>"`,
		"<manifest>\n<hal>\n</manifest>": "m:3: element <hal> closed by </manifest>",
		"<manifest><hal format='AIDL'/></manifest>": `m:1: unknown format "AIDL": use aidl, hidl or native`,
		hal(""): "m:2: <hal> has no <name>",
		hal("<name>a</name><fqname>IFoo</fqname>"): `m:2: "IFoo" is not an interface and an instance, such as IFoo/default`,
		hal("<name>a</name><transport ip='b'/>"):   "m:2: <transport> needs both an ip and a port from 0 to 65535",
	} {
		if _, err := servicemanager.ParseManifest("m", text); err == nil || err.Error() != want {
			t.Errorf("got error %v, want %s", err, want)
		}
	}
}

func TestFilesAsWindowsSavesThem(t *testing.T) {
	resave := func(path string) string {
		text := "\ufeff" + strings.NewReplacer("\n", "\r\n", "utf-8", "UTF-16").Replace(string(must(os.ReadFile(path))))
		path = filepath.Join(t.TempDir(), "file")
		wantError(t, os.WriteFile(path, must(binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text)))), 0o600), nil)
		return path
	}
	dev := bindertest.NewInProcess(t, bindertest.WithPolicy(resave("testdata/policy")), bindertest.WithVINTF(resave("testdata/manifest.xml")))
	wantEqual(t, must(dev.Client(bindertest.AsUID(3000)).DeclaredInstances(background, lights)), []string{"default"})
}
