package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/internal/textfile"
	"github.com/binderfuse/binderfuse/libbinder"
)

// maxArgumentFile leaves room for the largest request, spelt as JSON.
const maxArgumentFile = 32 << 20

// callByName is "service call" with -I.
func callByName(cmd *cobra.Command, options *libbinder.Options, include, args []string) error {
	arguments, err := jsonArguments(args[2:])
	if err != nil {
		return exitError{serviceMisuse, err}
	}
	return withTool(cmd, options, func(tool shell.Tool) error {
		return tool.CallAIDL(cmd.Context(), include, args[0], args[1], []byte(arguments))
	})
}

func jsonArguments(args []string) (string, error) {
	switch {
	case len(args) == 0:
		return "", nil
	case len(args) > 1:
		return "", errors.New(`with -I, the arguments are one JSON text, such as '{"level": 3}' or '[3]'`)
	case args[0] == "" || args[0][0] != '@':
		return args[0], nil
	}
	text, err := textfile.Read(args[0][1:], maxArgumentFile)
	if text.Guessed {
		return "", fmt.Errorf("the encoding of %s is unknown: save it as UTF-8", args[0][1:])
	}
	return text.Content, err
}
