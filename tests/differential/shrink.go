package main

import (
	"fmt"
	"io"
	"slices"
)

// explain shrinks the script of a seed to the few steps that make two devices
// differ, and prints them.
func explain(reference, subject *player, seed uint64, length int, out io.Writer) error {
	var steps []step
	for s := range perform(reference, seed, length) {
		steps = append(steps, s.step)
	}
	differs := func(steps []step) []step {
		if lines, difference := compare(reference, subject, steps); difference != "" {
			return steps[:len(lines)+1]
		}
		return nil
	}
	steps = differs(steps)
	if steps == nil {
		return fmt.Errorf("seed %d shows no difference in %d steps", seed, length)
	}
	lines, difference := compare(reference, subject, shrink(steps, differs))
	for _, line := range append(lines, difference) {
		fmt.Fprintln(out, line)
	}
	return nil
}

// compare plays steps on both devices. It returns the transcript as far as they
// agree, and their first difference, if any.
func compare(reference, subject *player, steps []step) (lines []string, difference string) {
	defer reference.reset()
	defer subject.reset()
	for _, s := range steps {
		want, got := s.String()+arrow+reference.play(s).text, s.String()+arrow+subject.play(s).text
		if want != got {
			return lines, contrast(want, got)
		}
		lines = append(lines, want)
	}
	return lines, ""
}

// shrink drops ever shorter runs of steps, and then single commands, until
// nothing more can go. differs returns its steps up to the one that differs, or
// nil.
func shrink(steps []step, differs func([]step) []step) []step {
	for run := len(steps) / 2; run > 1; run /= 2 {
		steps = dropRuns(steps, run, differs)
	}
	for before := -1; size(steps) != before; {
		before = size(steps)
		steps = dropCommands(dropRuns(steps, 1, differs), differs)
	}
	return steps
}

func dropRuns(steps []step, run int, differs func([]step) []step) []step {
	for end := len(steps) - 1; end > 0; end = min(end-run, len(steps)-1) {
		if shorter := differs(slices.Concat(steps[:max(end-run, 0)], steps[end:])); shorter != nil {
			steps = shorter
		}
	}
	return steps
}

func dropCommands(steps []step, differs func([]step) []step) []step {
	for i := 0; i < len(steps); i++ {
		x, _ := steps[i].action.(exchange)
		for j := len(x.commands) - 1; j >= 0 && i < len(steps); j-- {
			fewer, trial := x, slices.Clone(steps)
			fewer.commands = slices.Concat(x.commands[:j], x.commands[j+1:])
			trial[i].action = fewer
			if shorter := differs(trial); shorter != nil {
				steps, x = shorter, fewer
			}
		}
	}
	return steps
}

// size counts steps and commands.
func size(steps []step) int {
	total := len(steps)
	for _, s := range steps {
		x, _ := s.action.(exchange)
		total += len(x.commands)
	}
	return total
}
