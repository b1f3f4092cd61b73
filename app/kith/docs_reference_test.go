package main

import (
	"cmp"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"kith/app/internal/cli"
	"kith/app/internal/settings"
	"kith/p2p"
)

var updateDocs = flag.Bool("docs.update", false, "write docs/commands.md and docs/settings.md from the code")

const (
	regenerate      = "go test ./app/kith -run TestDocsReference -docs.update"
	generatedNotice = "<!-- Generated from the code. Do not edit; run: " + regenerate + " -->\n\n"
)

func TestDocsReference(t *testing.T) {
	for name, want := range map[string]string{"docs/commands.md": commandsPage(), "docs/settings.md": settingsPage(t)} {
		if *updateDocs {
			if err := os.WriteFile(filepath.Join(repositoryDir, name), []byte(want), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := fs.ReadFile(repository, name); err != nil || string(got) != want {
			t.Errorf("%s is not what the code gives. To write it again, run:\n\t%s", name, regenerate)
		}
	}
}

func commandsPage() string {
	root := cli.Commands()
	var b strings.Builder
	b.WriteString(generatedNotice + "# Commands\n\n")
	b.WriteString("This is the help of every command. The [reference](reference.md) has the exit codes. All commands take these flags:\n")
	writeFlags(&b, root)
	for _, group := range append(root.Groups(), &cobra.Group{Title: "Housekeeping"}) {
		fmt.Fprintf(&b, "\n## %s\n", strings.TrimSuffix(group.Title, ":"))
		for _, cmd := range root.Commands() {
			if cmd.GroupID == group.ID {
				writeCommand(&b, cmd)
			}
		}
	}
	return b.String()
}

// writeCommand writes a command's section, or those of the commands that it holds.
func writeCommand(b *strings.Builder, cmd *cobra.Command) {
	switch {
	case !cmd.IsAvailableCommand():
	case cmd.Name() == "completion": // Cobra's own help for it is long, and mostly about other programs.
		fmt.Fprintf(b, "\n### %s\n\n%s.\n", cmd.CommandPath(), cmd.Short)
	case cmd.HasAvailableSubCommands():
		for _, child := range cmd.Commands() {
			writeCommand(b, child)
		}
	default:
		fmt.Fprintf(b, "\n### %s\n\n", cmd.CommandPath())
		fmt.Fprintf(b, "```text\n%s\n```\n\n", cmd.UseLine())
		fmt.Fprintf(b, "%s\n", escapeMarkdown(cmp.Or(strings.TrimSpace(cmd.Long), cmd.Short+".")))
		writeFlags(b, cmd)
		if cmd.Example != "" {
			fmt.Fprintf(b, "\n```sh%s\n```\n", strings.ReplaceAll("\n"+cmd.Example, "\n  ", "\n"))
		}
	}
}

func writeFlags(b *strings.Builder, cmd *cobra.Command) {
	if !cmd.HasAvailableLocalFlags() {
		return
	}
	b.WriteString("\n| flag | meaning |\n| --- | --- |\n")
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		value, meaning := pflag.UnquoteUsage(f)
		if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
			meaning += " (default " + f.DefValue + ")"
		}
		name := strings.TrimSpace("--" + f.Name + " " + strings.ToUpper(value))
		if f.Shorthand != "" {
			name = "-" + f.Shorthand + ", " + name
		}
		fmt.Fprintf(b, "| `%s` | %s |\n", name, escapeMarkdown(meaning))
	})
}

var escapeMarkdown = strings.NewReplacer("<", `\<`, "*", `\*`, "|", `\|`).Replace

func settingsPage(t *testing.T) string {
	var b strings.Builder
	b.WriteString(generatedNotice + "# Settings\n\n")
	b.WriteString("Change one with `kith config set KEY VALUE`. The reference says [how values are written](reference.md#writing-settings).\n")
	b.WriteString("\n| key | default | meaning |\n| --- | --- | --- |\n")
	for _, line := range defaultSettings(t).Lines() {
		value := "`" + line.Value + "`"
		if line.Key == "name" {
			value = "the machine's"
		} else if line.Value == "" {
			value = "none"
		}
		fmt.Fprintf(&b, "| `%s` | %s | %s |\n", line.Key, value, escapeMarkdown(line.Help))
	}
	fmt.Fprintf(&b, "| `copies` | `%d` | How many hosts keep each chunk, from 1 to 32. An admin sets it for the whole swarm, and it is not in the file. |\n", p2p.DefaultCopies)

	b.WriteString("\n## Folders\n\nEach `[[folder]]` has a `path`, and any of these, which are also the flags of `kith folder add`.\n")
	b.WriteString("\n| key | meaning |\n| --- | --- |\n")
	for _, option := range settings.FolderOptions {
		fmt.Fprintf(&b, "| `%s` | %s |\n", option.Key, escapeMarkdown(option.Help))
	}
	return b.String()
}

func defaultSettings(t *testing.T) *settings.Settings {
	missing, err := settings.Read(filepath.Join(t.TempDir(), "config.toml"))
	if err != nil {
		t.Fatal(err)
	}
	defaults, err := missing.Parse()
	if err != nil {
		t.Fatal(err)
	}
	return defaults
}
