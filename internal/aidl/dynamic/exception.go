package dynamic

import "github.com/binderfuse/binderfuse/internal/parcelwire"

var exceptionNames = map[int32]string{
	-1: "SECURITY", -2: "BAD_PARCELABLE", -3: "ILLEGAL_ARGUMENT", -4: "NULL_POINTER", -5: "ILLEGAL_STATE",
	-6: "NETWORK_MAIN_THREAD", -7: "UNSUPPORTED_OPERATION", parcelwire.ServiceSpecific: "SERVICE_SPECIFIC", -9: "PARCELABLE",
}

func (d *decoder) exception() parcelwire.Exception {
	e := d.Exception()
	if e.Code != 0 && exceptionNames[e.Code] == "" {
		d.Failf("%d is not an exception code", e.Code)
	}
	return e
}

func (d *decoder) showException(e parcelwire.Exception) {
	d.object(func() {
		d.member("type", func() { d.text(exceptionNames[e.Code]) })
		d.member("message", func() { d.text(e.Message) })
		if e.Code == parcelwire.ServiceSpecific {
			d.member("code", func() { d.integer(int64(e.ServiceCode)) })
		}
	})
}
