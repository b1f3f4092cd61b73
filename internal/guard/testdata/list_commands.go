// This file is laid over package cli of each version. It makes kith print all its commands
// and flags as JSON, and exit. Help would leave out the hidden ones, and the flags' types.

package cli

import (
	"encoding/json"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func init() {
	root := new(cli).root()
	root.InitDefaultHelpCmd()
	root.InitDefaultVersionFlag()
	facts := map[string]string{}
	addCommandFacts(facts, root.Name(), root)
	if err := json.NewEncoder(os.Stdout).Encode(facts); err != nil {
		panic(err)
	}
	os.Exit(0)
}

// addCommandFacts describes a command, and those below it. path is what a user types to run it.
func addCommandFacts(facts map[string]string, path string, cmd *cobra.Command) {
	facts[path] = "present"
	addFlag := func(flag *pflag.Flag) {
		name := path + " --" + flag.Name
		facts[name] = flag.Value.Type()
		facts[name+", its default"] = flag.DefValue
		facts[name+", its value when given none"] = flag.NoOptDefVal
		if flag.Shorthand != "" {
			facts[name+", its shorthand"] = flag.Shorthand
		}
	}
	cmd.InitDefaultHelpFlag()
	cmd.InheritedFlags().VisitAll(addFlag)
	cmd.LocalFlags().VisitAll(addFlag)
	for _, child := range cmd.Commands() {
		for _, name := range append([]string{child.Name()}, child.Aliases...) {
			addCommandFacts(facts, path+" "+name, child)
		}
	}
}
