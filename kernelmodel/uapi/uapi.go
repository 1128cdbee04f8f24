// Package uapi owns the constants and struct layouts of binder protocol 8, as
// both the driver and its clients see them on little-endian Linux.
//
// A struct X has a constant SizeofX, a method Append that encodes it, and a
// function DecodeX that reads it. DecodeX panics if given fewer than SizeofX
// bytes.
package uapi

import "encoding/binary"

// ProtocolVersion is what [IoctlVersion] reports.
const ProtocolVersion = 8

// MaxMapping is the most of a mapping that the driver uses, in bytes.
const MaxMapping = 4 << 20

// Handle names a reference, within one open of the device.
type Handle uint32

// ContextManager is the handle that reaches a device's context manager.
const ContextManager Handle = 0

// Ptr identifies an object within the process that owns it.
type Ptr uint64

// Cookie is a value that the driver hands back to the process that chose it.
type Cookie uint64

// Addr is an address in a client's memory.
type Addr uint64

// Code says which method a transaction calls.
type Code uint32

// PID is a process id.
type PID int32

// UID is a user id.
type UID uint32

// FD is a file descriptor in a client.
type FD int32

// TransactionFlags is the flags word of a transaction.
type TransactionFlags uint32

// The TF_ flags.
const (
	TFOneWay     TransactionFlags = 0x01
	TFRootObject TransactionFlags = 0x04
	TFStatusCode TransactionFlags = 0x08
	TFAcceptFDs  TransactionFlags = 0x10
	TFClearBuf   TransactionFlags = 0x20
	TFUpdateTxn  TransactionFlags = 0x40
)

var le = binary.LittleEndian

// payloadSize extracts the size field of Linux's ioctl number encoding, which
// commands and returns share.
func payloadSize(code uint32) int { return int(code >> 16 & 0x3fff) }
