package dynamic

// The codes of an exception header that are not just an exception.
const (
	serviceSpecific  = -8
	appOpsHeader     = -127
	strictModeHeader = -128
)

var exceptionNames = map[int32]string{
	-1: "SECURITY", -2: "BAD_PARCELABLE", -3: "ILLEGAL_ARGUMENT", -4: "NULL_POINTER", -5: "ILLEGAL_STATE",
	-6: "NETWORK_MAIN_THREAD", -7: "UNSUPPORTED_OPERATION", serviceSpecific: "SERVICE_SPECIFIC", -9: "PARCELABLE",
}

type exception struct {
	code, serviceCode int32
	message           string
}

// exception reads the header of a reply, and returns nil for success.
func (r *reader) exception() *exception {
	e := &exception{code: r.int32()}
	if e.code == appOpsHeader {
		r.skipSized()
		e.code = r.int32()
	}
	if e.code == strictModeHeader {
		r.skipSized()
		return nil
	}
	if e.code == 0 {
		return nil
	}
	if exceptionNames[e.code] == "" {
		r.failf("%d is not an exception code", e.code)
	}
	e.message, _ = r.string()
	if e.code == serviceSpecific {
		if r.remaining() > 4 { // Android 8 has no stack trace
			r.skipSized()
		}
		e.serviceCode = r.int32()
	}
	return e
}

// skipSized skips a block whose size counts itself, or is 0.
func (r *reader) skipSized() {
	if size := int(r.int32()); size != 0 {
		r.bytes(size - 4)
	}
}

func (d *decoder) showException(e *exception) {
	d.object(func() {
		d.member("type", func() { d.text(exceptionNames[e.code]) })
		d.member("message", func() { d.text(e.message) })
		if e.code == serviceSpecific {
			d.member("code", func() { d.integer(int64(e.serviceCode)) })
		}
	})
}
