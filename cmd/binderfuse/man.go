//go:build manpages

package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"
)

// The build tag keeps the generator and its Markdown libraries out of the
// released binary, which would otherwise initialise them at every start.
func init() { commands = append(commands, newManCommand) }

func newManCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man DIR",
		Short:  "Write a manual page for each command into DIR",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			root := newRootCommand()
			root.DisableAutoGenTag = true
			helpToMarkdown(root)
			return doc.GenManTree(root, &doc.GenManHeader{Source: "binderfuse", Manual: "binderfuse manual"}, args[0])
		},
	}
}

// helpToMarkdown rewrites the help of cmd and its subcommands, which is plain
// text, as the Markdown that the generator takes it for.
func helpToMarkdown(cmd *cobra.Command) {
	cmd.Long = paragraphsToMarkdown(cmd.Long)
	if name, arguments, ok := strings.Cut(cmd.Use, " "); ok {
		cmd.Use = name + " " + markdownEscaper.Replace(arguments)
	}
	cmd.NonInheritedFlags().VisitAll(func(flag *pflag.Flag) {
		flag.Usage = markdownEscaper.Replace(strings.ReplaceAll(flag.Usage, "`", ""))
	})
	for _, sub := range cmd.Commands() {
		helpToMarkdown(sub)
	}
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
