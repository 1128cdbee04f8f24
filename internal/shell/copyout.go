package shell

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// standardOutput is the path that stands for [Tool.Out].
const standardOutput = "-"

// replyOut is where a reply is printed: not among a descriptor's bytes.
func (t Tool) replyOut() io.Writer {
	if slices.Contains(t.CopyTo, standardOutput) {
		return t.ErrOut
	}
	return t.Out
}

// copyOut copies what the reply's descriptors hold to the paths in CopyTo, in order.
func (t Tool) copyOut(reply *libbinder.Parcel) error {
	if len(t.CopyTo) == 0 {
		return nil
	}
	if reply == nil {
		return errors.New("the call failed, so there is nothing for --output")
	}
	data := reply.Bytes()
	offsets := slices.DeleteFunc(reply.ObjectOffsets(), func(offset int) bool { return uapi.DecodeObjectType(data[offset:]) != uapi.TypeFD })
	if len(offsets) < len(t.CopyTo) {
		return fmt.Errorf("the reply has no descriptor for --output %s", t.CopyTo[len(offsets)])
	}
	for i, path := range t.CopyTo {
		reply.SetPosition(offsets[i])
		source := reply.ReadFileDescriptor()
		if err := reply.Err(); err != nil {
			return err
		}
		if err := cmp.Or(t.copyFile(source, path), source.Close()); err != nil {
			return fmt.Errorf("--output %s: %w", path, err)
		}
	}
	return nil
}

// copyFile takes a regular file whole, wherever the service has left its
// offset, and reads anything else to its end.
func (t Tool) copyFile(source *os.File, path string) error {
	info, err := source.Stat()
	if err != nil {
		return err
	}
	var content io.Reader = source
	if info.Mode().IsRegular() {
		content = io.NewSectionReader(source, 0, math.MaxInt64)
	}
	if path == standardOutput {
		return t.copyToOut(content)
	}
	if existing, err := os.Stat(path); err == nil && info.Mode().IsRegular() && os.SameFile(info, existing) {
		return nil // Emptying the target would empty the source.
	}
	target, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, content)
	return cmp.Or(err, target.Close())
}

func (t Tool) copyToOut(content io.Reader) error {
	if t.Terminal {
		return copyEscaped(t.Out, content)
	}
	_, err := io.Copy(t.Out, content)
	return err
}
