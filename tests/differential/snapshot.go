package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// lineBreak stands for a newline within a step's line of the transcript.
const lineBreak = " | "

// snapshot reads the debug files and lists every process's descriptors. It finds
// a wrong count at once that a script might take long to stumble on.
type snapshot struct{}

func (snapshot) String() string { return "snapshot" }

func (snapshot) perform(p *player, _ actor) outcome {
	s := scrubber{player: p, nodes: map[string]int{}}
	lines := s.scrub(p.logs.Read(p.t, "state"))
	// The totals that head the file go back to the driver's start.
	stats := p.logs.Read(p.t, "stats")
	lines = append(lines, s.scrub(stats[strings.Index(stats, "\nproc ")+1:])...)
	for process, tasks := range p.tasks {
		lines = append(lines, fmt.Sprintf("p%d has descriptors %d", process, tasks[0].FDs()))
	}
	return outcome{text: strings.Join(lines, lineBreak)}
}

// scrubber takes ids, addresses, times and nice values out of a debug file, and
// all that depends on where a buffer was placed.
type scrubber struct {
	*player
	nodes map[string]int // ids, renumbered as they appear
}

func (s scrubber) scrub(file string) []string {
	var lines []string
	buffers := 0
	for line := range strings.Lines(file) {
		words := strings.Fields(strings.Replace(line, "unknown work: type 4", "transaction complete", 1))
		if len(words) == 0 || strings.HasPrefix(words[0], "pages") || words[0] == "context" {
			continue
		}
		indent := line[:len(line)-len(strings.TrimLeft(line, " "))]
		lines = append(lines, indent+strings.Join(s.scrubWords(words), " "))
		buffers++
		if words[0] != "buffer" {
			buffers = 0
		}
		slices.Sort(lines[len(lines)-buffers:])
	}
	return lines
}

func (s scrubber) scrubWords(words []string) []string {
	out := slices.Clone(words)
	for i := 1; i < len(words); i++ {
		if words[i-1] == "d" {
			out[i] = "_"
		}
		if c := words[i][0]; (c < '0' || c > '9') && words[i-1] != "offset" && words[i-1] != "pri" {
			continue
		}
		switch words[i-1] {
		case "ref", "elapsed", "offset", "pri":
			out[i] = "_"
		case "transaction", "buffer":
			out[i], out[i+1] = "_", "_"
		case "node", "work":
			out[i] = s.node(words[i])
		case "from", "to", "thread":
			out[i] = s.names(words[i])
		case "proc":
			for ; i < len(words); i++ {
				out[i] = s.names(words[i])
			}
		}
	}
	return out
}

func (s scrubber) node(word string) string {
	id := strings.TrimSuffix(word, ":")
	if s.nodes[id] == 0 {
		s.nodes[id] = len(s.nodes) + 1
	}
	return "n" + strconv.Itoa(s.nodes[id])
}

// names replaces the ids in "PID", "TID:" or "PID:TID".
func (s scrubber) names(word string) string {
	ids := strings.Split(word, ":")
	for i, text := range ids {
		if id, err := strconv.Atoi(text); err == nil {
			ids[i] = s.name(uapi.PID(id))
		}
	}
	return strings.Join(ids, ":")
}
