// Package hidl owns the manager of /dev/hwbinder, which Android calls
// hwservicemanager, and its client. Package hwbinder calls and serves the
// services that it finds.
//
// A service is named by an interface, such as android.hardware.light@2.0::ILight,
// and an instance, such as "default". It is found under every interface that it
// inherits, too.
package hidl
