package servicemanager

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

// Manifest holds the services that a VINTF manifest declares.
type Manifest struct {
	declarations []declaration // sorted by name, without repeats
}

type declaration struct {
	iface, instance string
	apex            string
	address         *ConnectionInfo
}

func (d declaration) name() string { return d.iface + "/" + d.instance }

func (m *Manifest) find(name string) *declaration {
	i, found := slices.BinarySearchFunc(m.declarations, name, func(d declaration, name string) int {
		return strings.Compare(d.name(), name)
	})
	if !found {
		return nil
	}
	return &m.declarations[i]
}

// ReadManifest reads a VINTF manifest, or a fragment of one. HIDL entries are
// passed over. A mistake is reported with file and line.
func ReadManifest(path string) (*Manifest, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	return ParseManifest(path, text.Content)
}

// ParseManifest parses a VINTF manifest. The name stands for the file in errors.
func ParseManifest(name, text string) (*Manifest, error) {
	parser := manifestParser{decoder: xml.NewDecoder(strings.NewReader(text))}
	// The text is UTF-8 by now, whatever it says of itself.
	parser.decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	if err := parser.parse(); err != nil {
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			parser.line, err = syntax.Line, errors.New(syntax.Msg)
		}
		return nil, fmt.Errorf("%s:%d: %w", name, parser.line, err)
	}
	found := parser.found
	slices.SortStableFunc(found, func(a, b declaration) int { return strings.Compare(a.name(), b.name()) })
	return &Manifest{slices.CompactFunc(found, func(a, b declaration) bool { return a.name() == b.name() })}, nil
}

type manifestParser struct {
	decoder      *xml.Decoder
	line         int
	inside, seen bool // a <manifest> is open; one has been seen
	found        []declaration
}

// parse accepts several manifests in a row, so that fragments can be joined with cat.
func (p *manifestParser) parse() error {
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

func (p *manifestParser) element(start xml.StartElement) error {
	switch {
	case !p.inside && start.Name.Local != "manifest":
		return fmt.Errorf("expected <manifest>, not %.40q", "<"+start.Name.Local+">")
	case !p.inside:
		p.inside, p.seen = true, true
		return nil
	case start.Name.Local != "hal":
		return p.decoder.Skip()
	}
	var h hal
	if err := p.decoder.DecodeElement(&h, &start); err != nil {
		return err
	}
	declared, err := h.declarations()
	p.found = append(p.found, declared...)
	return err
}

type hal struct {
	Format     string   `xml:"format,attr"`
	Apex       string   `xml:"updatable-via-apex,attr"`
	Name       string   `xml:"name"`
	FQNames    []string `xml:"fqname"`
	Interfaces []struct {
		Name      string   `xml:"name"`
		Instances []string `xml:"instance"`
	} `xml:"interface"`
	Transport struct {
		IP   string `xml:"ip,attr"`
		Port string `xml:"port,attr"`
	} `xml:"transport"`
}

func (h *hal) declarations() (declared []declaration, err error) {
	switch h.Format {
	case "", "hidl":
		return nil, nil
	case "aidl", "native":
	default:
		return nil, fmt.Errorf("unknown format %.40q: use aidl, hidl or native", h.Format)
	}
	pkg := strings.TrimSpace(h.Name)
	if pkg == "" {
		return nil, errors.New("<hal> has no <name>")
	}
	address, err := h.address()
	if err != nil {
		return nil, err
	}
	for _, fqname := range h.instances() {
		iface, instance, _ := strings.Cut(fqname, "/")
		d := declaration{iface: pkg + "." + iface, instance: instance, apex: h.Apex, address: address}
		if h.Format == "native" {
			d.iface = pkg
		}
		if instance == "" || iface == "" && h.Format == "aidl" {
			return nil, fmt.Errorf("%.60q is not an interface and an instance, such as IFoo/default", fqname)
		}
		if problem := nameProblem(d.name()); problem != "" && h.Format == "aidl" {
			return nil, errors.New(problem)
		}
		declared = append(declared, d)
	}
	return declared, nil
}

// instances returns each as "IFoo/default", whichever way the manifest gives it.
func (h *hal) instances() (fqnames []string) {
	for _, fqname := range h.FQNames {
		fqnames = append(fqnames, strings.TrimSpace(fqname))
	}
	for _, iface := range h.Interfaces {
		for _, instance := range iface.Instances {
			fqnames = append(fqnames, strings.TrimSpace(iface.Name)+"/"+strings.TrimSpace(instance))
		}
	}
	return fqnames
}

func (h *hal) address() (*ConnectionInfo, error) {
	if h.Transport.IP == "" && h.Transport.Port == "" {
		return nil, nil
	}
	port, err := strconv.ParseUint(h.Transport.Port, 10, 16)
	if err != nil || h.Transport.IP == "" {
		return nil, errors.New("<transport> needs both an ip and a port from 0 to 65535")
	}
	return &ConnectionInfo{h.Transport.IP, int(port)}, nil
}
