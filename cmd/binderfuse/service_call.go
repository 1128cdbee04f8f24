package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/internal/textfile"
	"github.com/binderfuse/binderfuse/libbinder"
)

// maxArgumentFile leaves room for the largest request, spelt as JSON.
const maxArgumentFile = 32 << 20

const (
	includeUsage = "read the AIDL files below `DIR`; repeatable"
	bindUsage    = "take NAME for a component or an action, and reach the service with bindService"
)

type callFlags struct {
	include, outputs []string
	bind             bool
	listening        shell.Listening
}

func newServiceCallCommand(options *libbinder.Options) *cobra.Command {
	var f callFlags
	cmd := &cobra.Command{
		Use:   "call [flags] NAME CODE [ARGUMENT...]",
		Short: "Call a method and print the reply",
		Long: `Call a method by its decimal code and print the reply. The arguments are:

  i32 N, i64 N   an integer
  f N, d N       a float, a double
  s16 TEXT       a string
  null           a null binder
  fd FILE        a descriptor that reads FILE
  nfd N          this process's descriptor N
  afd FILE       a descriptor for a copy of FILE in shared memory

With -I, call a method by its name in the AIDL files, and print the reply as JSON:

  binderfuse service call -I DIR NAME METHOD [JSON | @FILE | @-]

The JSON is an object that names the arguments, or an array that has them in order.
A binder argument {"callback": true} prints each call that it gets, as a line of
JSON, until Ctrl-C, --wait or --count ends it.`,
		Args: serviceArgs(cobra.MinimumNArgs(2)),
		RunE: func(cmd *cobra.Command, args []string) error { return f.call(cmd, options, args[0], args[1], args[2:]) },
	}
	flags := cmd.Flags()
	flags.SetInterspersed(false) // so that "i32 -1" is no flag
	flags.StringArrayVarP(&f.include, "include", "I", nil, includeUsage)
	flags.BoolVar(&f.bind, "bind", false, bindUsage)
	flags.StringArrayVarP(&f.outputs, "output", "o", nil, "copy what the reply's descriptor holds to `FILE`, or - for standard output; repeat for the next")
	flags.IntVar(&f.listening.Count, "count", 0, "end after `N` callbacks")
	flags.Func("wait", "after the reply, listen for callbacks for this `DURATION` at most", func(value string) error {
		limit, err := parseTimeout(value)
		f.listening.For = &limit
		return err
	})
	return cmd
}

func (f *callFlags) call(cmd *cobra.Command, options *libbinder.Options, name, method string, args []string) (err error) {
	var arguments string
	switch {
	case cmd.Flags().Changed("count") && f.listening.Count < 1:
		err = errors.New("--count must be at least 1")
	case len(f.include) > 0:
		arguments, err = jsonArguments(args)
	case f.listening != (shell.Listening{}):
		err = errors.New("--wait and --count are for callbacks, which need -I")
	}
	if err != nil {
		return exitError{serviceMisuse, err}
	}
	return withTool(cmd, options, func(tool shell.Tool) error {
		tool.Bind, tool.CopyTo, tool.Listening = f.bind, f.outputs, f.listening
		if len(f.include) == 0 {
			return tool.Call(cmd.Context(), name, method, args)
		}
		return tool.CallAIDL(cmd.Context(), f.include, name, method, []byte(arguments))
	})
}

func jsonArguments(args []string) (string, error) {
	switch {
	case len(args) == 0:
		return "", nil
	case len(args) > 1:
		return "", errors.New(`with -I, the arguments are one JSON text, such as '{"level": 3}' or '[3]', and flags go before NAME`)
	}
	path, isFile := strings.CutPrefix(args[0], "@")
	if !isFile {
		return args[0], nil
	}
	text, err := readArguments(path)
	if text.Guessed {
		return "", fmt.Errorf("the encoding of %s is unknown: save it as UTF-8", path)
	}
	return text.Content, err
}

// readArguments does not open /dev/stdin for "-", which fails if that is a socket.
func readArguments(path string) (textfile.Text, error) {
	if path != "-" {
		return textfile.Read(path, maxArgumentFile)
	}
	data, err := io.ReadAll(io.LimitReader(os.Stdin, maxArgumentFile+1))
	if err != nil {
		return textfile.Text{}, err
	}
	if len(data) > maxArgumentFile {
		return textfile.Text{}, fmt.Errorf("standard input has more than %d MiB", maxArgumentFile>>20)
	}
	return textfile.Decode(data)
}
