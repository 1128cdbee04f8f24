package sandbox

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"os"
	"reflect"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
)

// Go's runtime puts handlers of its own on most signals before any of our code
// runs, and has no way to ask which of those were ignored. It does keep the old
// dispositions, in a table that we find by the program's symbols.
const dispositionsSymbol = "runtime.fwdSig"

// ignoredAtStart returns the signals that this process was started with ignored,
// and that the runtime has taken over. In a stripped program it finds none.
func ignoredAtStart() (ignored signalSet) {
	const sigIgn, wordSize = 1, 8
	address, found := addressOfSymbol(dispositionsSymbol, (uint64(lastSignal)+1)*wordSize)
	if !found {
		return 0
	}
	memory, err := os.Open("/proc/self/mem")
	if err != nil {
		return 0
	}
	defer memory.Close()
	table := make([]byte, (lastSignal+1)*wordSize)
	if _, err := memory.ReadAt(table, int64(address)); err != nil {
		return 0
	}
	for s := unix.Signal(1); s <= lastSignal; s++ {
		if binary.LittleEndian.Uint64(table[s*wordSize:]) == sigIgn {
			ignored |= only(s)
		}
	}
	return ignored
}

// addressOfSymbol finds a variable of this program that has the given size.
func addressOfSymbol(name string, size uint64) (address uint64, found bool) {
	program, err := elf.Open("/proc/self/exe")
	if err != nil {
		return 0, false
	}
	defer program.Close()
	symbols, names := sectionData(program, ".symtab"), sectionData(program, ".strtab")
	variable, found := findSymbol(symbols, names, name)
	// A function whose address we know shows where the program was loaded.
	landmark, foundLandmark := findSymbol(symbols, names, "runtime.GOMAXPROCS")
	if !found || !foundLandmark || variable.Size != size {
		return 0, false
	}
	return variable.Value - landmark.Value + uint64(reflect.ValueOf(runtime.GOMAXPROCS).Pointer()), true
}

func sectionData(program *elf.File, name string) []byte {
	section := program.Section(name)
	if section == nil {
		return nil
	}
	data := make([]byte, section.Size)
	n, _ := section.ReadAt(data, 0) // What is missing is then not found.
	return data[:n]
}

// findSymbol decodes only the one symbol, since every run starts with this.
func findSymbol(symbols, names []byte, name string) (symbol elf.Sym64, found bool) {
	before := bytes.Index(names, []byte("\x00"+name+"\x00"))
	for entry := range slices.Chunk(symbols, elf.Sym64Size) {
		if before >= 0 && len(entry) == elf.Sym64Size && int(binary.LittleEndian.Uint32(entry)) == before+1 {
			_, err := binary.Decode(entry, binary.LittleEndian, &symbol)
			return symbol, err == nil
		}
	}
	return symbol, false
}
