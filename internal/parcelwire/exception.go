package parcelwire

// ServiceSpecific is the code of the exception that has a code of the service's own.
const ServiceSpecific = -8

// These take the place of an exception code, and are followed by a sized block.
const (
	appOpsHeader     = -127
	strictModeHeader = -128
)

// Exception is the header of a method's reply. Its Code is 0 for success.
type Exception struct {
	Code, ServiceCode int32
	Message           string
}

// Exception reads the header of a reply, in any dialect.
func (r *Reader) Exception() Exception {
	e := Exception{Code: r.Int32()}
	for e.Code == appOpsHeader {
		r.skipSized()
		e.Code = r.Int32()
	}
	if e.Code == strictModeHeader {
		r.skipSized()
		e.Code = 0
	}
	if e.Code == 0 {
		return e
	}
	e.Message, _ = r.String16()
	if e.Code == ServiceSpecific {
		if r.Remaining() > 4 { // Android 8 has no stack trace
			r.skipSized()
		}
		e.ServiceCode = r.Int32()
	}
	return e
}

// skipSized skips a block whose size counts itself, or is 0.
func (r *Reader) skipSized() {
	if size := int(r.Int32()); size != 0 {
		r.Within(size-4, func() {})
	}
}
