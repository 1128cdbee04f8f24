//go:build manpages

package main

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"
)

// The build tag keeps the generator and its Markdown libraries out of the
// released binary, which would otherwise initialise them at every start.
func init() { commands = append(commands, newManCommand) }

// manWidth is the room for text on a manual page of 80 columns.
const manWidth = 72

func newManCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man DIR",
		Short:  "Write a manual page for each command into DIR",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			root := newRootCommand()
			root.DisableAutoGenTag = true
			eachCommand(root, helpToMarkdown)
			eachCommand(root, hideFlags)
			return doc.GenManTree(root, &doc.GenManHeader{Source: "binderfuse", Manual: "binderfuse manual"}, args[0])
		},
	}
}

func eachCommand(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, sub := range cmd.Commands() {
		eachCommand(sub, visit)
	}
}

// helpToMarkdown rewrites a command's help, which is plain text, as the
// Markdown that the generator takes it for. It lists the flags too, as --help
// does: the generator's own list leaves out the names of their values.
func helpToMarkdown(cmd *cobra.Command) {
	cmd.InitDefaultHelpFlag()
	flags := cmd.Flags().FlagUsagesWrapped(manWidth)
	cmd.Long = paragraphsToMarkdown(cmp.Or(cmd.Long, cmd.Short+".")) + "\n\n# OPTIONS\n```\n" + flags + "```"
	cmd.Use = cmd.Name() + markdownEscaper.Replace(strings.TrimPrefix(cmd.UseLine(), cmd.CommandPath()))
}

func hideFlags(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { flag.Hidden = true })
}

// paragraphsToMarkdown keeps the layout of paragraphs that have indented
// lines, and lets the others be filled.
func paragraphsToMarkdown(text string) string {
	paragraphs := strings.Split(text, "\n\n")
	for i, paragraph := range paragraphs {
		if strings.Contains("\n"+paragraph, "\n  ") {
			paragraphs[i] = "```\n" + paragraph + "\n```"
		} else {
			paragraphs[i] = markdownEscaper.Replace(paragraph)
		}
	}
	return strings.Join(paragraphs, "\n\n")
}

var markdownEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `_`, `\_`, `<`, `\<`, `[`, `\[`)
