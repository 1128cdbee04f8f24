package libbinder

import (
	"errors"
	"fmt"
	"math"
)

var (
	// ErrClosed reports the use of a closed [Conn].
	ErrClosed = errors.New("binder: connection is closed")
	// ErrReleased reports the use of a parcel or proxy after its release.
	ErrReleased = errors.New("binder: use after release")
	// ErrFrozen comes with [ErrFailedTransaction] when the target is frozen.
	ErrFrozen = errors.New("the target process is frozen")
)

// Status is Android's status_t: a failure of the transport, or of encoding.
// Test for one with [errors.Is].
type Status int32

// The statuses.
const (
	ErrPermissionDenied   Status = -1
	ErrNameNotFound       Status = -2
	ErrWouldBlock         Status = -11
	ErrNoMemory           Status = -12
	ErrAlreadyExists      Status = -17
	ErrNoInit             Status = -19
	ErrBadValue           Status = -22
	ErrDeadObject         Status = -32
	ErrInvalidOperation   Status = -38
	ErrNotEnoughData      Status = -61
	ErrUnknownTransaction Status = -74
	ErrBadIndex           Status = -75
	ErrTimedOut           Status = -110
	ErrUnknown            Status = math.MinInt32
	ErrBadType            Status = math.MinInt32 + 1
	ErrFailedTransaction  Status = math.MinInt32 + 2
	ErrFDsNotAllowed      Status = math.MinInt32 + 7
	ErrUnexpectedNull     Status = math.MinInt32 + 8
)

var statusNames = map[Status]string{
	0:                     "OK",
	ErrPermissionDenied:   "PERMISSION_DENIED",
	ErrNameNotFound:       "NAME_NOT_FOUND",
	ErrWouldBlock:         "WOULD_BLOCK",
	ErrNoMemory:           "NO_MEMORY",
	ErrAlreadyExists:      "ALREADY_EXISTS",
	ErrNoInit:             "NO_INIT",
	ErrBadValue:           "BAD_VALUE",
	ErrDeadObject:         "DEAD_OBJECT",
	ErrInvalidOperation:   "INVALID_OPERATION",
	ErrNotEnoughData:      "NOT_ENOUGH_DATA",
	ErrUnknownTransaction: "UNKNOWN_TRANSACTION",
	ErrBadIndex:           "BAD_INDEX",
	ErrTimedOut:           "TIMED_OUT",
	ErrUnknown:            "UNKNOWN_ERROR",
	ErrBadType:            "BAD_TYPE",
	ErrFailedTransaction:  "FAILED_TRANSACTION",
	ErrFDsNotAllowed:      "FDS_NOT_ALLOWED",
	ErrUnexpectedNull:     "UNEXPECTED_NULL",
}

// Name returns Android's name for the status, such as "DEAD_OBJECT".
func (s Status) Name() string {
	if name, ok := statusNames[s]; ok {
		return name
	}
	return fmt.Sprintf("status %d", int32(s))
}

func (s Status) Error() string { return "binder: " + s.Name() }

// ExceptionCode is the kind of an [Exception]. Test for one with [errors.Is].
type ExceptionCode int32

// The exception codes.
const (
	ExSecurity             ExceptionCode = -1
	ExBadParcelable        ExceptionCode = -2
	ExIllegalArgument      ExceptionCode = -3
	ExNullPointer          ExceptionCode = -4
	ExIllegalState         ExceptionCode = -5
	ExNetworkMainThread    ExceptionCode = -6
	ExUnsupportedOperation ExceptionCode = -7
	ExServiceSpecific      ExceptionCode = -8
	ExParcelable           ExceptionCode = -9
)

var exceptionNames = map[ExceptionCode]string{
	ExSecurity:             "security",
	ExBadParcelable:        "bad parcelable",
	ExIllegalArgument:      "illegal argument",
	ExNullPointer:          "null pointer",
	ExIllegalState:         "illegal state",
	ExNetworkMainThread:    "network on main thread",
	ExUnsupportedOperation: "unsupported operation",
	ExServiceSpecific:      "service-specific",
	ExParcelable:           "parcelable",
}

func (c ExceptionCode) Error() string {
	if name, ok := exceptionNames[c]; ok {
		return name + " exception"
	}
	return fmt.Sprintf("exception %d", int32(c))
}

// Exception is a failure that a method reports in its reply.
type Exception struct {
	Code    ExceptionCode
	Message string
	// ServiceCode is the service's own error number, with [ExServiceSpecific].
	ServiceCode int32
}

// Throw returns an [Exception] with a formatted message, for a handler to return.
func Throw(code ExceptionCode, format string, args ...any) error {
	return &Exception{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Error quotes the message, since another process wrote it.
func (e *Exception) Error() string {
	text := e.Code.Error()
	if e.Code == ExServiceSpecific {
		text += fmt.Sprintf(" %d", e.ServiceCode)
	}
	if e.Message != "" {
		text += fmt.Sprintf(": %q", e.Message)
	}
	return text
}

// Unwrap returns the exception's code.
func (e *Exception) Unwrap() error { return e.Code }
