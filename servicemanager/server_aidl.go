package servicemanager

import (
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// serveAIDL serves the protocol of Android 11 and later.
func (s *Server) serveAIDL(caller libbinder.Caller, code libbinder.Code, data, reply *libbinder.Parcel) error {
	args := data.Clone()
	defer args.Release()
	r := decodeRequest(s.api, code, data)
	defer r.release()
	r.caller = caller
	if !r.fits(s.api, data) {
		if needs := s.suggestAPI(caller, code, args); needs != "" {
			return libbinder.Throw(libbinder.ExBadParcelable,
				"the service manager runs with --api %v, and this request needs %s", s.api, needs)
		}
		if s.api >= libbinder.API33 && len(r.strings)+len(r.numbers) > 0 {
			data.EnforceNoDataAvail()
		}
	}
	if err := data.Err(); err != nil {
		return err
	}
	if slices.Contains(r.allBinders(), nil) {
		return libbinder.Throw(libbinder.ExNullPointer, "%s was given a null binder", r.method)
	}
	reply.WriteNoException()
	return s.dispatch(r, reply)
}

func (s *Server) dispatch(r *request, reply *libbinder.Parcel) error {
	switch r.method {
	case managerwire.GetService, managerwire.GetService2, managerwire.CheckService, managerwire.CheckService2:
		s.lookUp(r, reply)
		return nil
	case managerwire.AddService:
		return s.addService(r)
	case managerwire.ListServices:
		services, err := s.listable(r.caller, withPriority(r.priority()))
		libbinder.WriteArray(reply, sortedNames(services), (*libbinder.Parcel).WriteString)
		return err
	case managerwire.GetServiceDebugInfo:
		return s.debugInfo(r, reply)
	case managerwire.RegisterForNotifications:
		return s.registerForNotifications(r)
	case managerwire.UnregisterForNotifications:
		if err := s.access.check(r.caller.UID, actionFind, r.name()); err != nil {
			return err
		}
		return s.registry.unwatch(r.name(), r.binders[managerwire.ArgCallback])
	case managerwire.RegisterClientCallback, managerwire.TryUnregisterService:
		return s.manageOwnService(r)
	case managerwire.CheckServiceAccess:
		act, known := actions[r.strings[managerwire.ArgPermission]]
		reply.WriteBool(known && s.access.allows(int(uint32(r.numbers[managerwire.ArgCaller])), act, r.name()))
		return nil
	case managerwire.GetDeclaredInstances, managerwire.GetUpdatableNames:
		return s.listDeclared(r, reply)
	default:
		return s.describeDeclared(r, reply)
	}
}

func (s *Server) lookUp(r *request, reply *libbinder.Parcel) {
	answer := func(service registration) {
		if r.method.ReturnsUnion(s.api) {
			lazy := service.priority&lazyService != 0
			reply.WriteParcelable(&managerwire.Service{API: s.api, Binder: service.binder, Lazy: lazy})
		} else {
			reply.WriteNullableBinder(service.binder)
		}
	}
	if !s.find(r.caller, r.method, r.name(), answer) {
		answer(registration{})
	}
}

func (s *Server) addService(r *request) error {
	service := registration{
		name:          r.name(),
		binder:        r.binders[managerwire.ArgService],
		allowIsolated: r.numbers[managerwire.ArgAllowIsolated] != 0,
		priority:      r.priority(),
		pid:           r.caller.PID,
	}
	if err := s.access.check(r.caller.UID, actionAdd, service.name); err != nil {
		return err
	}
	if err := checkName(service.name); err != nil {
		return err
	}
	if service.binder.Stability() == libbinder.StabilityVINTF && !s.isDeclared(service.name) {
		return libbinder.Throw(libbinder.ExIllegalArgument,
			"%s has VINTF stability, so the manifest given with --vintf must declare it", service.name)
	}
	return s.registry.add(service, false)
}

func checkName(name string) error {
	if err := managerwire.CheckName(name); err != nil {
		return libbinder.Throw(libbinder.ExIllegalArgument, "%v", err)
	}
	return nil
}

func (s *Server) debugInfo(r *request, reply *libbinder.Parcel) error {
	services, err := s.listable(r.caller, func(registration) bool { return true })
	slices.SortFunc(services, func(a, b registration) int { return strings.Compare(a.name, b.name) })
	libbinder.WriteArray(reply, services, func(p *libbinder.Parcel, service registration) {
		writeDebugInfo(p, DebugInfo{service.name, service.pid})
	})
	return err
}

func (s *Server) registerForNotifications(r *request) error {
	if err := s.access.check(r.caller.UID, actionFind, r.name()); err != nil {
		return err
	}
	isolated := s.access.isolated(r.caller.UID)
	if isolated && s.api >= libbinder.API34 {
		return libbinder.Throw(libbinder.ExSecurity, "isolated uid %d may not register for notifications", r.caller.UID)
	}
	if err := checkName(r.name()); err != nil {
		return err
	}
	return s.registry.watch(r.name(), r.binders[managerwire.ArgCallback], isolated)
}

func (s *Server) manageOwnService(r *request) error {
	if err := s.access.check(r.caller.UID, actionAdd, r.name()); err != nil {
		return err
	}
	claim := registration{name: r.name(), binder: r.binders[managerwire.ArgService], pid: r.caller.PID}
	if r.method == managerwire.TryUnregisterService {
		return s.registry.tryUnregister(claim)
	}
	return s.registry.trackClients(claim, r.binders[managerwire.ArgCallback])
}

// describeDeclared answers a question about one name from the manifest.
func (s *Server) describeDeclared(r *request, reply *libbinder.Parcel) error {
	declared := s.declared.find(r.name())
	switch {
	case r.method == managerwire.IsDeclared:
		reply.WriteBool(s.isDeclared(r.name()))
	case r.method == managerwire.UpdatableViaApex && declared != nil && declared.Apex != "":
		reply.WriteString(declared.Apex)
	case r.method == managerwire.UpdatableViaApex:
		reply.WriteNull()
	case declared != nil && declared.IP != "":
		writeTextAndNumber(reply, declared.IP, declared.Port)
	default:
		reply.WriteBool(false)
	}
	return s.access.check(r.caller.UID, actionFind, r.name())
}

// listDeclared answers with the matching declarations that the caller may
// find. It refuses only if there are some and the caller may find none.
func (s *Server) listDeclared(r *request, reply *libbinder.Parcel) (refusal error) {
	var found []string
	for _, declared := range s.instances() {
		key, answer, wanted := declared.Descriptor(), declared.Name, r.strings[managerwire.ArgInterface]
		if r.method == managerwire.GetUpdatableNames {
			key, answer, wanted = declared.Apex, declared.ServiceName(), r.strings[managerwire.ArgApex]
		}
		if key == "" || key != wanted {
			continue
		}
		if err := s.access.check(r.caller.UID, actionFind, declared.ServiceName()); err != nil {
			refusal = err
		} else {
			found = append(found, answer)
		}
	}
	libbinder.WriteArray(reply, found, (*libbinder.Parcel).WriteString)
	if len(found) > 0 {
		return nil
	}
	return refusal
}
