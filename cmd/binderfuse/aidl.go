package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/gogen"
)

func init() { commands = append(commands, newAIDLCommand) }

func newAIDLCommand() *cobra.Command {
	var (
		load     aidl.Options
		generate gogen.Options
		out      string
		types    []string
	)
	cmd := &cobra.Command{
		Use:   "aidl [-I DIR]... --out DIR --import-path PATH FILE...",
		Short: "Generate Go from AIDL files",
		Long: `Generate a Go package for each AIDL package in the files and in what they import.
A directory stands for the .aidl files below it. Nothing is written if there is a mistake.
A method with a type whose format is unknown keeps its code, and returns an error.`,
		Example: "  binderfuse aidl --out gen --import-path example.com/player/gen aidl/",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
			if load.Version < 0 {
				return fmt.Errorf("--version %d is negative", load.Version)
			}
			generate.Types, err = parseTypeFlags(types)
			if err != nil {
				return err
			}
			output, err := gogen.Compile(load, generate, paths...)
			if mistakes, ok := errors.AsType[aidl.Errors](err); ok {
				cmd.PrintErrln(mistakes) // with no prefix, so that editors find each place
				return exitError{status: 1}
			}
			if err != nil {
				return err
			}
			if err := gogen.Write(out, output.Files); err != nil {
				return err
			}
			cmd.PrintErr(output.Gaps)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVarP(&load.Include, "include", "I", nil, "look for imports below `DIR`; repeatable")
	flags.StringArrayVarP(&load.Preprocessed, "preprocessed", "p", nil, "know the types in `FILE`, such as the SDK's framework.aidl; repeatable")
	flags.BoolVar(&load.Nullable, "nullable", false, "allow null without @nullable, as Java does")
	flags.BoolVar(&generate.Strict, "strict", false, "refuse each use of a type whose format is unknown")
	flags.StringVarP(&out, "out", "o", "", "write the packages below `DIR`")
	flags.StringVar(&generate.ImportPath, "import-path", "", "the Go import `PATH` of the output directory")
	flags.StringVar(&generate.TrimPrefix, "trim-prefix", "", "put the AIDL `PACKAGE` in the output directory itself")
	flags.StringVar(&generate.Package, "package", "", "the `NAME` of the Go package in the output directory itself")
	flags.StringArrayVar(&types, "type", nil, "give a parcelable without a body its Go type, as `a.b.Name=import/path.Type`; repeatable")
	flags.Int32Var(&load.Version, "version", 0, "the version `N` of the interfaces in the files")
	flags.StringVar(&load.Hash, "hash", "", "the `HASH` of the interfaces in the files")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("out"), cmd.MarkFlagRequired("import-path")))
	return cmd
}

func parseTypeFlags(values []string) (map[string]gogen.GoType, error) {
	types := map[string]gogen.GoType{}
	for _, value := range values {
		name, text, found := strings.Cut(value, "=")
		if !found {
			return nil, fmt.Errorf("--type %q: want a.b.Name=import/path.Type", value)
		}
		goType, err := gogen.ParseGoType(text)
		if err != nil {
			return nil, fmt.Errorf("--type %s: %w", name, err)
		}
		types[name] = goType
	}
	return types, nil
}
