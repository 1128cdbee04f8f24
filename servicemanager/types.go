package servicemanager

import "github.com/binderfuse/binderfuse/libbinder"

// DumpPriority is a set of bits that says when dumpsys takes a service up.
type DumpPriority int32

// The dump priorities.
const (
	DumpCritical DumpPriority = 1
	DumpHigh     DumpPriority = 2
	DumpNormal   DumpPriority = 4
	DumpDefault  DumpPriority = 8
	DumpAll      DumpPriority = DumpCritical | DumpHigh | DumpNormal | DumpDefault
	DumpProto    DumpPriority = 16 // the service can dump itself as a protocol buffer

	lazyService DumpPriority = 1 << 30
)

// DebugInfo says which process added a service.
type DebugInfo struct {
	Name string
	PID  int
}

func writeDebugInfo(p *libbinder.Parcel, info DebugInfo) { writeTextAndNumber(p, info.Name, info.PID) }

func readDebugInfo(p *libbinder.Parcel) (info DebugInfo) {
	if !p.ReadBool() {
		p.Fail(libbinder.ErrUnexpectedNull)
	}
	info.Name, info.PID = readTextAndNumber(p)
	return info
}

// ConnectionInfo is the network address that a manifest gives a service.
type ConnectionInfo struct {
	IPAddress string
	Port      int
}

// writeTextAndNumber writes a parcelable of a String and an int, as both types
// above are.
func writeTextAndNumber(p *libbinder.Parcel, text string, number int) {
	p.WriteBool(true)
	start := p.BeginSized()
	p.WriteString(text)
	p.WriteInt32(int32(number))
	p.EndSized(start)
}

// readTextAndNumber reads such a parcelable, after its presence word.
func readTextAndNumber(p *libbinder.Parcel) (text string, number int) {
	end := p.EnterSized()
	if p.Before(end) {
		text = p.ReadString()
	}
	if p.Before(end) {
		number = int(p.ReadInt32())
	}
	p.LeaveSized(end)
	return text, number
}
