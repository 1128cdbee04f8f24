package shell

import (
	"context"
	"errors"
	"io"
	"os"
)

// relay has a service write to a pipe, which can be given up on at ctx's deadline.
func relay(ctx context.Context, out io.Writer, terminal bool, dump func(w *os.File) error) error {
	r, w, err := dumpPipe()
	if err != nil {
		return err
	}
	called := make(chan error, 1)
	go func() {
		defer w.Close()
		called <- dump(w)
	}()
	deadline, _ := ctx.Deadline()
	switch err = r.SetReadDeadline(deadline); {
	case err != nil:
	case terminal:
		err = copyEscaped(out, r)
	default:
		_, err = io.Copy(out, r)
	}
	r.Close()
	return errors.Join(err, <-called)
}
