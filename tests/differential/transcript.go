package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"
)

// A recording is text. Each script has a heading, and then a line for each step.
const (
	heading = "seed %d steps %d"
	arrow   = " => "
)

// played is a step with its line of the transcript.
type played struct {
	step
	line  string
	depth int // of the thread's stack, if it read a call
}

// perform invents the script of a seed while p plays it.
func perform(p *player, seed uint64, length int) iter.Seq[played] {
	return func(yield func(played) bool) {
		defer p.reset()
		g := newGenerator(seed)
		for range length {
			s := g.next()
			o := p.play(s)
			g.learn(s, o)
			result := played{step: s, line: s.String() + arrow + o.text}
			if thread := g.thread(s.actor); thread.serving() && strings.Contains(o.text, "BR_TRANSACTION ") {
				result.depth = len(thread.stack)
			}
			if !yield(result) {
				return
			}
		}
	}
}

func record(p *player, seeds seedRange, length int, out io.Writer) error {
	for seed := seeds.first; seed <= seeds.last; seed++ {
		if _, err := fmt.Fprintf(out, heading+"\n", seed, length); err != nil {
			return err
		}
		for s := range perform(p, seed, length) {
			if _, err := io.WriteString(out, s.line+"\n"); err != nil {
				return err
			}
		}
	}
	return nil
}

// script is the transcript of one seed.
type script struct {
	seed  uint64
	lines []string
}

func readScripts(recording io.Reader) iter.Seq2[script, error] {
	return func(yield func(script, error) bool) {
		lines := bufio.NewScanner(recording)
		lines.Buffer(nil, 16<<20)
		for lines.Scan() {
			var s script
			var length int
			if _, err := fmt.Sscanf(lines.Text(), heading, &s.seed, &length); err != nil {
				yield(s, fmt.Errorf("the recording has %.60q where a script should start", lines.Text()))
				return
			}
			for len(s.lines) < length && lines.Scan() {
				s.lines = append(s.lines, lines.Text())
			}
			if len(s.lines) < length {
				yield(s, errors.Join(fmt.Errorf("the recording ends within seed %d", s.seed), lines.Err()))
				return
			}
			if !yield(s, nil) {
				return
			}
		}
	}
}

// replay plays the scripts of a recording, and reports where they differ.
func replay(p *player, seeds seedRange, recording io.Reader, out io.Writer) error {
	var scripts, steps int
	seen, differing := tally{}, map[uint64]bool{}
	for s, err := range readScripts(recording) {
		if err != nil {
			return err
		}
		if s.seed < seeds.first || s.seed > seeds.last {
			continue
		}
		scripts++
		i := 0
		for got := range perform(p, s.seed, len(s.lines)) {
			want := s.lines[i]
			i++
			if got.line == want {
				steps++
				seen.add(got)
				continue
			}
			differing[s.seed] = true
			fmt.Fprintf(out, "seed %d, step %d: %s\n", s.seed, i, contrast(want, got.line))
			if _, guidesNothing := got.action.(snapshot); !guidesNothing {
				break
			}
		}
	}
	seen.print(out)
	fmt.Fprintf(out, "%d scripts, %d equal steps, %d scripts differ\n", scripts, steps, len(differing))
	switch {
	case scripts == 0:
		return errors.New("the recording has none of these scripts")
	case len(differing) > 0:
		return errors.New("the transcripts differ")
	}
	return nil
}

// contrast shows two lines of a transcript, or for a snapshot the first of their
// inner lines that differ.
func contrast(want, got string) string {
	wantStep, wantText, _ := strings.Cut(want, arrow)
	gotStep, gotText, _ := strings.Cut(got, arrow)
	if wantStep != gotStep {
		return fmt.Sprintf("the recording is from another version of this program\n  want %s\n  got  %s", wantStep, gotStep)
	}
	wantLines, gotLines := strings.Split(wantText, lineBreak), strings.Split(gotText, lineBreak)
	for len(wantLines) > 1 && len(gotLines) > 1 && wantLines[0] == gotLines[0] {
		wantLines, gotLines = wantLines[1:], gotLines[1:]
	}
	return fmt.Sprintf("%s\n  want %s\n  got  %s", wantStep, wantLines[0], gotLines[0])
}

// tally counts the BR_ words, errors and kinds of object in the answers, to show
// what the scripts reach.
type tally map[string]int

func (t tally) add(s played) {
	if s.depth > 1 {
		t[fmt.Sprint("nested call at stack depth ", s.depth)]++
	}
	_, text, _ := strings.Cut(s.line, arrow)
	if strings.Contains(text, lineBreak) {
		t["snapshot"]++
		return
	}
	for word := range strings.FieldsSeq(text) {
		if kind, _, isObject := strings.Cut(word, "("); isObject {
			t["received "+kind]++
		} else if strings.HasPrefix(word, "BR_") || word[0] == 'E' {
			t[word]++
		}
	}
}

func (t tally) print(out io.Writer) {
	for _, word := range slices.Sorted(maps.Keys(t)) {
		fmt.Fprintf(out, "%10d %s\n", t[word], word)
	}
}
