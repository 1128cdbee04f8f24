package vintf

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/managerwire"
)

var errMatrix = errors.New(`expected <manifest>, not "<compatibility-matrix>"`)

// Add adds the manifests in text, of which there may be several in a row. The
// name stands for the file in errors.
func (m *Manifest) Add(name, text string) error {
	p := parser{manifest: m, name: name, decoder: xml.NewDecoder(strings.NewReader(text))}
	// The text is UTF-8 by now, whatever it says of itself.
	p.decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	err := p.parse()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		p.line, err = syntax.Line, errors.New(syntax.Msg)
	}
	return p.place(err)
}

type parser struct {
	manifest     *Manifest
	name         string
	decoder      *xml.Decoder
	line         int
	inside, seen bool // a <manifest> is open; one has been seen
	framework    bool // the open one has type="framework"
}

func (p *parser) place(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s:%d: %w", p.name, p.line, err)
}

func (p *parser) parse() error {
	for {
		p.line, _ = p.decoder.InputPos()
		token, err := p.decoder.Token()
		switch {
		case errors.Is(err, io.EOF) && p.seen:
			return nil
		case errors.Is(err, io.EOF):
			return errors.New("there is no <manifest> element")
		case err != nil:
			return err
		}
		switch token := token.(type) {
		case xml.StartElement:
			if err := p.element(token); err != nil {
				return err
			}
		case xml.EndElement:
			p.inside = false
		}
	}
}

func (p *parser) element(start xml.StartElement) error {
	switch name := start.Name.Local; {
	case !p.inside && name == "compatibility-matrix":
		return errMatrix
	case !p.inside && name != "manifest":
		return fmt.Errorf("expected <manifest>, not %.40q", "<"+name+">")
	case !p.inside:
		p.inside, p.seen = true, true
		p.framework = slices.Contains(start.Attr, xml.Attr{Name: xml.Name{Local: "type"}, Value: "framework"})
		return nil
	case name != "hal":
		return p.decoder.Skip()
	}
	var h hal
	if err := p.decoder.DecodeElement(&h, &start); err != nil {
		return err
	}
	return p.addHAL(&h)
}

func (p *parser) addHAL(h *hal) error {
	m := p.manifest
	common := Instance{
		Format:    Format(cmp.Or(h.Format, string(HIDL))),
		Package:   strings.TrimSpace(h.Name),
		Apex:      h.Apex,
		framework: p.framework,
	}
	instances, err := h.instances(common)
	if err != nil && common.Format == HIDL {
		m.hidlMistake = cmp.Or(m.hidlMistake, p.place(err))
		return nil
	}
	if err != nil {
		return err
	}
	if h.Override == "true" {
		m.override(common.Package, p.framework, instances)
	}
	m.instances = append(m.instances, instances...)
	return nil
}

type hal struct {
	Format     string   `xml:"format,attr"`
	Override   string   `xml:"override,attr"`
	Apex       string   `xml:"updatable-via-apex,attr"`
	Name       string   `xml:"name"`
	Versions   []string `xml:"version"`
	FQNames    []string `xml:"fqname"`
	Interfaces []struct {
		Name      string   `xml:"name"`
		Instances []string `xml:"instance"`
	} `xml:"interface"`
	Transport struct {
		Kind string `xml:",chardata"`
		IP   string `xml:"ip,attr"`
		Port string `xml:"port,attr"`
	} `xml:"transport"`
}

// instances returns a copy of common for each instance that the entry declares.
func (h *hal) instances(common Instance) ([]Instance, error) {
	switch {
	case !slices.Contains([]Format{AIDL, HIDL, Native}, common.Format):
		return nil, fmt.Errorf("unknown format %.40q: use aidl, hidl or native", h.Format)
	case common.Package == "":
		return nil, errors.New("<hal> has no <name>")
	case common.Format == HIDL:
		return h.hidlInstances(common)
	}
	return h.serviceInstances(common)
}

func (h *hal) serviceInstances(common Instance) (instances []Instance, err error) {
	if h.Transport.IP != "" || h.Transport.Port != "" {
		port, err := strconv.ParseUint(h.Transport.Port, 10, 16)
		if err != nil || h.Transport.IP == "" {
			return nil, errors.New("<transport> needs both an ip and a port from 0 to 65535")
		}
		common.IP, common.Port = h.Transport.IP, int(port)
	}
	if common.Format == Native && len(h.Versions) > 0 {
		common.Major, common.Minor, _ = parseVersion(h.Versions[0]) // It matters only to overrides.
	}
	for _, fqname := range slices.Concat(h.FQNames, h.listed()) {
		i := common
		fqname = strings.TrimSpace(fqname)
		i.Interface, i.Name, _ = strings.Cut(fqname, "/")
		if i.Name == "" || i.Interface == "" && i.Format == AIDL {
			return nil, fmt.Errorf("%.60q is not an interface and an instance, such as IFoo/default", fqname)
		}
		if err := managerwire.CheckName(i.ServiceName()); err != nil && i.Format == AIDL {
			return nil, err
		}
		instances = append(instances, i)
	}
	return instances, nil
}

func (h *hal) hidlInstances(common Instance) (instances []Instance, err error) {
	fqnames := h.FQNames
	if len(h.listed()) > 0 && len(h.Versions) == 0 {
		return nil, errors.New("a HIDL <interface> needs a <version> beside it")
	}
	for _, version := range h.Versions {
		for _, listed := range h.listed() {
			fqnames = append(fqnames, "@"+strings.TrimSpace(version)+"::"+listed)
		}
	}
	transport := strings.TrimSpace(h.Transport.Kind)
	common.Passthrough = transport == "passthrough"
	if len(fqnames) > 0 && !common.Passthrough && transport != "hwbinder" {
		return nil, errors.New("a HIDL <hal> needs a <transport>, hwbinder or passthrough")
	}
	for _, fqname := range fqnames {
		i, ok := withHIDLName(common, strings.TrimSpace(fqname))
		if !ok {
			return nil, fmt.Errorf("%.60q is not a version, an interface and an instance, such as @1.0::IFoo/default", fqname)
		}
		instances = append(instances, i)
	}
	return instances, nil
}

func withHIDLName(i Instance, fqname string) (_ Instance, ok bool) {
	fqname, hasAt := strings.CutPrefix(fqname, "@")
	version, rest, _ := strings.Cut(fqname, "::")
	i.Interface, i.Name, _ = strings.Cut(rest, "/")
	i.Major, i.Minor, ok = parseVersion(version)
	return i, ok && hasAt && i.Interface != "" && i.Name != ""
}

// listed returns the instances of the <interface> elements, each as "IFoo/default".
func (h *hal) listed() (names []string) {
	for _, iface := range h.Interfaces {
		for _, instance := range iface.Instances {
			names = append(names, strings.TrimSpace(iface.Name)+"/"+strings.TrimSpace(instance))
		}
	}
	return names
}

func parseVersion(text string) (major, minor int, ok bool) {
	first, second, _ := strings.Cut(strings.TrimSpace(text), ".")
	high, highErr := strconv.ParseUint(first, 10, 31)
	low, lowErr := strconv.ParseUint(second, 10, 31)
	return int(high), int(low), highErr == nil && lowErr == nil
}
