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
func (d *decoder) exception() *exception {
	e := &exception{code: d.Int32()}
	if e.code == appOpsHeader {
		d.skipSized()
		e.code = d.Int32()
	}
	if e.code == strictModeHeader {
		d.skipSized()
		return nil
	}
	if e.code == 0 {
		return nil
	}
	if exceptionNames[e.code] == "" {
		d.Failf("%d is not an exception code", e.code)
	}
	e.message, _ = d.String16()
	if e.code == serviceSpecific {
		if d.Remaining() > 4 { // Android 8 has no stack trace
			d.skipSized()
		}
		e.serviceCode = d.Int32()
	}
	return e
}

// skipSized skips a block whose size counts itself, or is 0.
func (d *decoder) skipSized() {
	if size := int(d.Int32()); size != 0 {
		d.Bytes(size - 4)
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
