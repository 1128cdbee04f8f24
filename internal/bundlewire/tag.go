package bundlewire

import (
	"fmt"
	"slices"
)

// Tag says which type a value has.
type Tag int32

// The tags.
const (
	Null Tag = iota - 1
	String
	Int
	Map
	Bundle
	Parcelable
	Short
	Long
	Float
	Double
	Boolean
	CharSequence
	List
	SparseArray
	ByteArray
	StringArray
	Binder
	ParcelableArray
	ObjectArray
	IntArray
	LongArray
	Byte
	Serializable
	SparseBooleanArray
	BooleanArray
	CharSequenceArray
	PersistableBundle
	Size
	SizeF
	DoubleArray
	Char
	ShortArray
	CharArray
	FloatArray
)

var tagNames = []string{
	String: "String", Int: "int", Map: "Map", Bundle: "Bundle", Parcelable: "Parcelable", Short: "short", Long: "long",
	Float: "float", Double: "double", Boolean: "boolean", CharSequence: "CharSequence", List: "List",
	SparseArray: "SparseArray", ByteArray: "byte[]", StringArray: "String[]", Binder: "IBinder",
	ParcelableArray: "Parcelable[]", ObjectArray: "Object[]", IntArray: "int[]", LongArray: "long[]", Byte: "byte",
	Serializable: "Serializable", SparseBooleanArray: "SparseBooleanArray", BooleanArray: "boolean[]",
	CharSequenceArray: "CharSequence[]", PersistableBundle: "PersistableBundle", Size: "Size", SizeF: "SizeF",
	DoubleArray: "double[]", Char: "char", ShortArray: "short[]", CharArray: "char[]", FloatArray: "float[]",
}

// String returns the name of the type in Java.
func (t Tag) String() string {
	if t < 0 || int(t) >= len(tagNames) {
		return fmt.Sprintf("type %d", int32(t))
	}
	return tagNames[t]
}

// ParseTag reads what [Tag.String] writes.
func ParseTag(name string) (Tag, bool) {
	i := slices.Index(tagNames, name)
	return Tag(i), i >= 0
}

// Sized reports whether the value has its size before it, where [Form.Sizes] holds.
func (t Tag) Sized() bool {
	return slices.Contains([]Tag{Map, Parcelable, List, SparseArray, ParcelableArray, ObjectArray, Serializable}, t)
}

// HasClass reports whether the value starts with the name of its class.
func (t Tag) HasClass() bool { return t == Parcelable || t == Serializable }

// Persistable reports whether a PersistableBundle may hold the value.
func (t Tag) Persistable() bool {
	return slices.Contains([]Tag{
		Null, Boolean, Int, Long, Double, String, BooleanArray, IntArray, LongArray, DoubleArray, StringArray, PersistableBundle,
	}, t)
}
