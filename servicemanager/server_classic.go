package servicemanager

import (
	"errors"
	"fmt"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/internal/parcelwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// errEndOfList is how a classic client learns that it has listed everything.
var errEndOfList = errors.New("no more services")

// serveClassic serves the protocol of Android 10 and earlier.
func (s *Server) serveClassic(caller libbinder.Caller, code libbinder.Code, data, reply *libbinder.Parcel) error {
	method, _ := managerwire.MethodOf(libbinder.API29, code)
	switch method {
	case managerwire.GetService, managerwire.CheckService:
		if !s.find(caller, method, data.ReadString(), func(service registration) { reply.WriteBinder(service.binder) }) {
			reply.WriteInt32(0)
		}
		return data.Err()
	case managerwire.AddService:
		reply.WriteInt32(0)
		return s.addClassic(caller, data)
	case managerwire.ListServices:
		index := int(readOptional(data, 0))
		services, err := s.listable(caller, withPriority(DumpPriority(readOptional(data, int32(DumpAll)))))
		if err != nil {
			return err
		}
		if index < 0 || index >= len(services) {
			return errEndOfList
		}
		reply.WriteString(services[index].name)
		return data.Err()
	}
	return fmt.Errorf("the classic protocol has no code %d", code)
}

func (s *Server) addClassic(caller libbinder.Caller, data *libbinder.Parcel) error {
	service := registration{pid: caller.PID, name: data.ReadString(), binder: data.ReadBinder()}
	if service.binder != nil {
		defer service.binder.Release()
	}
	service.allowIsolated = readOptional(data, 0) != 0
	service.priority = DumpPriority(readOptional(data, int32(DumpDefault)))
	if err := data.Err(); err != nil {
		return err
	}
	if units, _ := parcelwire.CountUTF16(service.name); units < 1 || units > managerwire.MaxNameLength {
		return fmt.Errorf("a name has 1 to %d characters, not %d", managerwire.MaxNameLength, units)
	}
	if _, remote := service.binder.(*libbinder.Proxy); !remote {
		return errors.New("the manager cannot be added under another name")
	}
	if err := s.access.check(caller.UID, actionAdd, service.name); err != nil {
		return err
	}
	return s.registry.add(service, true)
}

// readOptional reads an integer that older clients leave out.
func readOptional(data *libbinder.Parcel, missing int32) int32 {
	if data.Remaining() < 4 {
		return missing
	}
	return data.ReadInt32()
}
