package hidlwire

import (
	"bytes"
	"encoding/json"
	"testing"
)

// FuzzRecorded decodes payloads that no driver has checked, as a trace file may
// hold, by every signature.
func FuzzRecorded(f *testing.F) {
	for _, p := range []Payload{
		PayloadOf(NewRequest(Manager10, Instance{"a@1.0::IA", "b"})),
		PayloadOf(NewRequest(Manager12, AddWithChainArgs{Name: "a", Chain: []string{"b", ""}})),
		PayloadOf(NewRequest(Base, DebugArgs{Out: &Handle{Ints: []int32{1}}, Options: []string{"a"}})),
		PayloadOf(NewRequest("\x00\x00", []InstanceDebugInfo{{FQName: "a", ClientPIDs: []int32{1}}})),
	} {
		var offsets []byte
		for _, offset := range p.Offsets {
			offsets = append(offsets, byte(offset/4))
		}
		f.Add(p.Data, offsets, bytes.Join(p.Buffers, []byte{0xfe}))
	}
	f.Fuzz(func(t *testing.T, data, offsets, buffers []byte) {
		p := Payload{Data: data, Buffers: bytes.Split(buffers, []byte{0xfe})}
		for _, offset := range offsets {
			p.Offsets = append(p.Offsets, 4*int(offset))
		}
		for _, s := range signatures {
			args, _ := s.Args(p)
			results, _ := s.Results(p)
			if _, err := json.Marshal(append(args, results...)); err != nil {
				t.Error(s.Name, err)
			}
		}
	})
}
