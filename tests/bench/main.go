// Command bench measures binderfuse beside a Unix socket and, where there is
// one, the real driver. Contenders take turns, round after round, so that each
// ratio comes from one run.
//
//	go run ./tests/bench [-rounds N] [-scale F] [SECTION...]
package main

import (
	_ "embed" // for the C programs
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

//go:embed peer/peer.c
var peerSource string

//go:embed peer/relay.c
var relaySource string

// A bench holds what the sections share.
type bench struct {
	rounds            int
	scale             float64
	scratch           string
	self, peer, tool  string
	bareRelay         string
	release           string
	contenderSelector string
}

var sections = []struct {
	name string
	run  func(*bench) error
}{
	{"latency", (*bench).latency},
	{"transports", (*bench).transports},
	{"relay", (*bench).relay},
	{"oneway", (*bench).oneway},
	{"pairs", (*bench).pairs},
	{"trace", (*bench).trace},
	{"crowd", (*bench).crowd},
	{"allocations", (*bench).allocations},
	{"startup", (*bench).startup},
	{"idle", (*bench).idle},
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench: ")
	if len(os.Args) > 1 && roles[os.Args[1]] != nil {
		if err := roles[os.Args[1]](os.Args[2:]); err != nil {
			log.Fatal(err)
		}
		return
	}
	var b bench
	flag.IntVar(&b.rounds, "rounds", 3, "turns that each contender takes")
	flag.Float64Var(&b.scale, "scale", 1, "factor on the number of calls")
	flag.StringVar(&b.contenderSelector, "only", "", "leave out the contenders, but for the first, whose name lacks this `text`")
	flag.StringVar(&b.release, "release", "", "`path` of an older binderfuse to add to the section transports")
	flag.Parse()
	if err := b.run(flag.Args()); err != nil {
		log.Fatal(err)
	}
}

// roles are the parts that this program plays in its own measurements.
var roles = map[string]func(args []string) error{
	"-session": runSession,
	"-counted": runCounted,
	"-peer":    runPeer,
}

func (b *bench) run(chosen []string) (err error) {
	var names []string
	for _, section := range sections {
		names = append(names, section.name)
	}
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			return fmt.Errorf("no section %q; there are %s", name, strings.Join(names, ", "))
		}
	}
	b.scratch, err = os.MkdirTemp("", "binderfuse-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(b.scratch)
	defer testenv.Cleanup()
	if err := b.build(); err != nil {
		return err
	}
	for _, section := range sections {
		if len(chosen) > 0 && !slices.Contains(chosen, section.name) {
			continue
		}
		if err := section.run(b); err != nil {
			return fmt.Errorf("%s: %w", section.name, err)
		}
	}
	return nil
}

func (b *bench) build() (err error) {
	b.self, err = os.Executable()
	if err != nil {
		return err
	}
	b.tool, err = testenv.Binary()
	if err != nil {
		return err
	}
	b.peer, b.bareRelay = filepath.Join(b.scratch, "peer"), filepath.Join(b.scratch, "relay")
	return errors.Join(compile(peerSource, b.peer), compile(relaySource, b.bareRelay))
}

func compile(source, program string) error {
	cc := exec.Command("cc", "-O2", "-Wall", "-Werror", "-pthread", "-o", program, "-x", "c", "-")
	cc.Stdin, cc.Stderr = strings.NewReader(source), os.Stderr
	return cc.Run()
}
