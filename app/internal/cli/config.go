package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/app/internal/device"
	"kith/app/internal/settings"
	"kith/internal/swarm"
)

func configCommand(c *cli) *cobra.Command {
	keys := completing(c, 1, api.GetSettings, api.None{}, func(s api.Setting) cobra.Completion { return cobra.CompletionWithDesc(s.Key, s.Help) })
	get := &cobra.Command{
		Use: "get [KEY]", Short: "Print one setting, or all", Args: takes(0, 1), ValidArgsFunction: keys,
		Example: "  kith config get\n  kith config get public", RunE: c.connected(brief, session.getSettings),
	}
	set := &cobra.Command{
		Use: "set KEY VALUE", Short: "Change a setting; a running daemon applies it at once", Args: takes(2, -1), ValidArgsFunction: keys,
		Example: "  kith config set public 1.5TB\n  kith config set upload_limit 2MB\n  kith config set copies 4",
		RunE: c.connected(brief, func(s session, args []string) error {
			return simply(s, api.SetSetting, api.Setting{Key: args[0], Value: strings.Join(args[1:], " ")}, func(r api.Setting) {
				c.say("%s = %s", r.Key, api.Text(r.Value))
				if chosen, _ := swarm.Enter.ParseIntroducers([]string{r.Value}); r.Key == "introducers" && len(chosen) > 0 {
					c.progress.notice(swarm.WhatIntroducersLearn + ".")
				}
			})
		}),
	}
	return parent("config", "Read and change settings", get, set)
}

func (s session) getSettings(args []string) error {
	if len(args) == 1 && strings.EqualFold(args[0], "copies") { // It is the swarm's, and may have changed since the last command.
		_, _ = call(s, api.ListMembers, api.None{})
	}
	all, err := call(s, api.GetSettings, api.None{})
	if err != nil {
		return err
	}
	if len(args) == 0 {
		return show(s.cli, all, func(all []api.Setting) {
			var rows [][]string
			for _, setting := range all {
				rows = append(rows, []string{setting.Key, api.Text(setting.Value).String(), setting.Help})
			}
			table(rows...)
		})
	}
	key := strings.ToLower(args[0])
	if key != "copies" {
		if key, err = settings.Key(key); err != nil {
			return usageError("%w", err)
		}
	}
	i := slices.IndexFunc(all, func(setting api.Setting) bool { return setting.Key == key })
	if i < 0 { // There are no copies without a swarm.
		return device.ErrNotSetUp
	}
	return show(s.cli, all[i], func(setting api.Setting) { fmt.Println(api.Text(setting.Value)) })
}
