package fault

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// This file has the two actions that answer in a service's place.

// setException reads what follows "throw:", such as EX_SECURITY or EX_SERVICE_SPECIFIC:5.
func (r *Rule) setException(value string) error {
	name, number, numbered := strings.Cut(value, ":")
	code, err := dynamic.ParseException(name)
	if err != nil {
		return fmt.Errorf("throw wants an exception, as in throw:EX_SECURITY: %w", err)
	}
	serviceCode, err := strconv.ParseInt(number, 10, 32)
	switch specific := code == libbinder.ExServiceSpecific; {
	case specific && err != nil:
		return errors.New("EX_SERVICE_SPECIFIC wants the service's error number, as in throw:EX_SERVICE_SPECIFIC:5")
	case !specific && numbered:
		return errors.New("only EX_SERVICE_SPECIFIC takes a number")
	}
	r.Exception = libbinder.Exception{Code: code, ServiceCode: int32(serviceCode), Message: "injected by binderfuse"}
	return nil
}

func (r *Rule) setStatus(value string) (err error) {
	r.Status, err = dynamic.ParseStatus(value)
	if err != nil {
		return fmt.Errorf("status wants a failure's name or number, as in status:BAD_VALUE: %w", err)
	}
	return nil
}

// mayThrow reports whether a rule that names no method should answer a call
// with an exception. A reply to PING, to INTERFACE or from the classic manager
// has no place for one, and its caller would read it as a result. HIDL's IBase
// has, but a client that cannot check an interface never gets to its methods.
func mayThrow(token wire.Token) bool {
	classicManager := token.Classic && token.Descriptor == managerwire.Descriptor
	return token.Descriptor != "" && token.Descriptor != hidlwire.Base && !classicManager
}

// exceptionAnswer writes the exception in the caller's dialect. Android 8's
// token is like Android 9's, so the device's API level decides between those.
func (r *Rule) exceptionAnswer(token wire.Token, level libbinder.API) *kernelmodel.Answer {
	if !token.Classic {
		level = libbinder.DefaultAPI
	}
	reply := libbinder.NewParcel(libbinder.Dialect{API: level})
	defer reply.Release()
	if token.HIDL {
		hidlwire.WriteException(reply, &r.Exception)
	} else {
		reply.WriteException(&r.Exception)
	}
	return &kernelmodel.Answer{Data: reply.Bytes()}
}

func (r *Rule) statusAnswer() *kernelmodel.Answer {
	return &kernelmodel.Answer{Flags: uapi.TFStatusCode, Data: binary.LittleEndian.AppendUint32(nil, uint32(r.Status))}
}
