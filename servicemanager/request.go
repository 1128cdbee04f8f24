package servicemanager

import (
	"maps"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
)

// request is a decoded call of an AIDL method.
type request struct {
	caller  libbinder.Caller
	method  managerwire.Method
	strings map[managerwire.Arg]string
	binders map[managerwire.Arg]libbinder.Binder // nil for null
	numbers map[managerwire.Arg]int32            // of a caller's context, its uid
}

// decodeRequest reads the arguments that a code has at an API level. Failures
// are left in data. The request must be released.
func decodeRequest(api libbinder.API, code libbinder.Code, data *libbinder.Parcel) *request {
	method, known := managerwire.MethodOf(api, code)
	r := &request{
		method: method, strings: map[managerwire.Arg]string{},
		binders: map[managerwire.Arg]libbinder.Binder{}, numbers: map[managerwire.Arg]int32{},
	}
	if !known || managerwire.IsClassic(api) {
		data.Fail(libbinder.ErrUnknownTransaction)
		return r
	}
	for _, arg := range method.Signature(api).Args {
		switch arg.Kind {
		case managerwire.String:
			r.strings[arg] = data.ReadString()
		case managerwire.Binder:
			r.binders[arg] = data.ReadNullableBinder()
		case managerwire.CallerContext:
			r.numbers[arg] = readContextUID(data)
		default:
			r.numbers[arg] = data.ReadInt32()
		}
	}
	return r
}

func readContextUID(data *libbinder.Parcel) (uid int32) {
	if !data.ReadBool() {
		data.Fail(libbinder.ErrUnexpectedNull)
	}
	end := data.EnterSized()
	data.ReadString()
	data.ReadInt32()
	uid = data.ReadInt32()
	data.LeaveSized(end)
	return uid
}

func (r *request) name() string { return r.strings[managerwire.ArgName] }

func (r *request) priority() DumpPriority {
	return DumpPriority(r.numbers[managerwire.ArgDumpPriority])
}

func (r *request) allBinders() []libbinder.Binder { return slices.Collect(maps.Values(r.binders)) }

func (r *request) release() { roster.Release(r.allBinders()...) }

// fits reports whether the request just decoded from data is exactly what a
// client of that API level would send.
func (r *request) fits(api libbinder.API, data *libbinder.Parcel) bool {
	isAndroid12 := func(api libbinder.API) bool { return api == libbinder.API31 || api == libbinder.API32 }
	return data.Err() == nil && data.Remaining() == 0 &&
		(len(r.binders) == 0 || isAndroid12(api) == isAndroid12(data.Dialect().API))
}

// suggestAPI logs the API levels at which the arguments make sense, and returns
// them. Only a client's author can tell which of several it is.
func (s *Server) suggestAPI(caller libbinder.Caller, code libbinder.Code, args *libbinder.Parcel) string {
	var levels []string
	for _, api := range managerwire.AIDLLevels {
		data := args.Clone()
		r := decodeRequest(api, code, data)
		if r.fits(api, data) {
			levels = append(levels, api.String())
		}
		r.release()
		data.Release()
	}
	if len(levels) == 0 {
		return ""
	}
	needs := "--api " + strings.Join(levels, " or ")
	s.log.Warn("a client speaks another dialect of the service manager",
		zap.String("needs", needs), zap.Stringer("serving", s.api),
		zap.Int("pid", caller.PID), zap.Uint32("code", uint32(code)))
	return needs
}
