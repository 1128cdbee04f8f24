// Package hwbinder owns HIDL in Go: calling and serving the interfaces of
// Android's HALs on /dev/hwbinder. Package servicemanager/hidl finds and
// registers them.
//
// There is no compiler. Declare each [Method] with Go types that mirror the .hal
// file, and then call it or give [NewObject] a function for it:
//
//	bool, int8_t … uint64_t, float, double   bool, int8 … uint64, float32, float64
//	enum, bitfield                           a type of the underlying integer
//	string                                   string
//	vec<T>                                   []T
//	T[N]                                     [N]T
//	struct                                   a struct with exported fields, in order
//	union                                    an array of its size and alignment
//	handle                                   *Handle, nil for null
//	memory                                   Memory
//	an interface                             libbinder.Binder, nil for null
//
// As in HIDL, an interface cannot lie in an array, or in a struct within a
// vector. A type with no HIDL form, such as int, is [libbinder.ErrBadType].
//
// Ownership is that of package libbinder. Sending takes nothing over. Binders
// and files that arrive, as arguments or as results, belong to the receiver.
package hwbinder
