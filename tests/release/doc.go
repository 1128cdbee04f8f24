// Package release holds later code to the promises of the release, cfeb07f:
// programs written against it keep working, and what it stored still opens.
//
// The script check-api compares the exported names of every public package.
// The tests here use testdata, which has files in the release's formats, and
// internal/frozen, which the release's compiler generated from testdata/aidl.
// Never edit or regenerate either: a failure means that the product must change.
package release
