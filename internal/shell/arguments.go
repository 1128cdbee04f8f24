package shell

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/libbinder"
)

// argumentWriters holds each type of argument that takes a value.
var argumentWriters = map[string]func(p *libbinder.Parcel, value string) error{
	"i32": func(p *libbinder.Parcel, value string) error {
		n, err := parseInteger(value, 32)
		p.WriteUint32(uint32(n))
		return err
	},
	"i64": func(p *libbinder.Parcel, value string) error {
		n, err := parseInteger(value, 64)
		p.WriteUint64(n)
		return err
	},
	"f": func(p *libbinder.Parcel, value string) error {
		f, err := strconv.ParseFloat(value, 32)
		p.WriteFloat32(float32(f))
		return errors.Unwrap(err)
	},
	"d": func(p *libbinder.Parcel, value string) error {
		f, err := strconv.ParseFloat(value, 64)
		p.WriteFloat64(f)
		return errors.Unwrap(err)
	},
	"s16": func(p *libbinder.Parcel, value string) error {
		p.WriteString(value)
		return p.Err()
	},
	"fd":  writeFile(os.Open),
	"nfd": writeFile(openNumber),
	"afd": writeFile(openCopy),
}

func writeArguments(p *libbinder.Parcel, args []string) error {
	for len(args) > 0 {
		kind := args[0]
		args = args[1:]
		if kind == "null" {
			p.WriteNullableBinder(nil)
			continue
		}
		write, known := argumentWriters[kind]
		if !known {
			return usagef("unknown argument type %q: use i32, i64, f, d, s16, null, fd, nfd or afd", kind)
		}
		if len(args) == 0 {
			return usagef("%s needs a value", kind)
		}
		if err := write(p, args[0]); err != nil {
			return usagef("%s %q: %v", kind, args[0], err)
		}
		args = args[1:]
	}
	return nil
}

// parseInteger reads a decimal number that fits so many bits, signed or not.
func parseInteger(s string, bits int) (uint64, error) {
	if n, err := strconv.ParseInt(s, 10, bits); err == nil {
		return uint64(n), nil
	}
	if n, err := strconv.ParseUint(s, 10, bits); err == nil {
		return n, nil
	}
	return 0, fmt.Errorf("not a decimal number of %d bits", bits)
}

func writeFile(open func(string) (*os.File, error)) func(*libbinder.Parcel, string) error {
	return func(p *libbinder.Parcel, value string) error {
		f, err := open(value)
		if err != nil {
			return err
		}
		defer f.Close()
		p.WriteFileDescriptor(f)
		return p.Err()
	}
}

// openNumber duplicates a descriptor that this process inherited.
func openNumber(number string) (*os.File, error) {
	fd, err := strconv.ParseUint(number, 10, 31)
	if err != nil {
		return nil, errors.New("not a descriptor number")
	}
	// One that closes on exec is the tool's own, such as the device.
	if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
		return nil, unix.EBADF
	}
	copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(copied), "descriptor "+number), nil
}

// openCopy copies a file into shared memory: a memfd, where Android has ashmem.
func openCopy(path string) (*os.File, error) {
	source, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	if info, err := source.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, cmp.Or(err, errors.New("not a regular file, so it may have no end; pass it with fd"))
	}
	fd, err := unix.MemfdCreate("afd", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	memory := os.NewFile(uintptr(fd), path)
	if _, err := io.Copy(io.NewOffsetWriter(memory, 0), source); err != nil {
		memory.Close()
		return nil, err
	}
	return memory, nil
}
