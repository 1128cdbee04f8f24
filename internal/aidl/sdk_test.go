package aidl

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// resolved describes the result of each method of p.I.
func resolved(set *Set) string {
	var types []string
	for _, m := range set.Interface("p.I").Methods {
		types = append(types, m.Result.Kind.String())
		if m.Result.Decl != nil {
			types[len(types)-1] += " " + m.Result.Decl.FullName()
		}
	}
	return strings.Join(types, ", ")
}

func TestFormsThatAppsWrite(t *testing.T) {
	enterTree(t, map[string]string{
		"framework.aidl": `parcelable android.os.Hidden; interface android.os.IFake; parcelable other.Account;
			@JavaOnlyStableParcelable parcelable android.util.Slice<T>; interface android.os.IFull { const int N = 1; }`,
		"p/Manager.aidl": "package p; parcelable Manager.Info;",
		"p/Slice.aidl":   "package p; parcelable Slice<T>;",
		"p/Thing.aidl":   "package p; parcelable Thing;",
		"p/Whole.aidl":   "package p; parcelable Whole {}",
		"p/Rect.aidl":    "package p; parcelable Rect {}",
	})
	const opaque = "unstructured parcelable "
	for source, want := range map[string]string{
		"interface I { Bundle a(); android.net.Uri b(); MediaSession.Token c(); }": opaque + "android.os.Bundle, " +
			opaque + "android.net.Uri, " + opaque + "android.media.session.MediaSession.Token",
		"interface I { Rect a(); }":                                                           "parcelable p.Rect",
		"interface I { Hidden a(); IFake b(); IFull c(); Account d(); }":                      opaque + "android.os.Hidden, IBinder, IBinder, " + opaque + "other.Account",
		"import p.Manager; interface I { Manager.Info a(); }":                                 opaque + "p.Manager.Info",
		"import android.app.ActivityManager; interface I { ActivityManager.MemoryInfo a(); }": opaque + "android.app.ActivityManager.MemoryInfo",
		"import q.Gone; interface I { int a(); }":                                             "int",
		"import android.q.Gone; interface I { Gone a(Gone g); }":                              "missing type android.q.Gone",
		"import p.Thing; parcelable Thing; interface I { Thing a(); }":                        opaque + "p.Thing",
		"parcelable Whole; interface I { Whole a(); }":                                        "parcelable p.Whole",
		"interface I { Slice a(); Slice<Rect> b(); }":                                         opaque + "p.Slice, " + opaque + "p.Slice",
		"interface I { int a(); } /* A copy. */ interface I {\n\tint a();\n}":                 "int",
		"interface I { int a(); } oneway interface I { int a(); }":                            "p/I.aidl:1:54: p.I is already declared at p/I.aidl:1:22",
		"interface I { ScanResult a(); }":                                                     "p/I.aidl:1:26: ScanResult needs an import: it may be android.bluetooth.le.ScanResult or android.net.wifi.ScanResult",
		"import android.q.Gone; @VintfStability interface I { Gone a(); }":                    "p/I.aidl:1:19: cannot find android.q.Gone: no -I directory has a file android/q/Gone.aidl that declares it",
		"import android.q.Gone; interface I { const int N = Gone.N; }":                        "p/I.aidl:1:63: cannot find android.q.Gone: no -I directory has a file android/q/Gone.aidl that declares it",
	} {
		if err := os.WriteFile("p/I.aidl", []byte("package p; "+source), 0o600); err != nil {
			t.Fatal(err)
		}
		set, err := Load(Options{Preprocessed: []string{"framework.aidl"}}, "p/I.aidl")
		got := fmt.Sprint(err)
		if err == nil {
			got = resolved(set)
		}
		if got != want {
			t.Errorf("%s:\n got %s\nwant %s", source, got, want)
		}
	}
}
