// Command kith-gui is kith's desktop app.
package main

import (
	"flag"
	"fmt"
	"os"

	"fyne.io/fyne/v2"
	fyneapp "fyne.io/fyne/v2/app"

	"kith/app"
	"kith/ui/internal/shell"
)

func main() {
	home := flag.String("home", "", "the `folder` in which kith keeps everything (default: $KITH_HOME, or your data folder)")
	hidden := flag.Bool("hidden", false, "start in the tray, without a window")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "kith-gui takes no %q: the commands are those of kith\n", flag.Arg(0))
		os.Exit(2)
	}
	// X11 desktops match a window to its menu entry by this name, which would otherwise be its first title.
	_ = os.Setenv("RESOURCE_NAME", "kith")
	fyneapp.SetMetadata(fyne.AppMetadata{ID: "kith-gui", Name: "kith", Version: app.Version(), Migrations: map[string]bool{"fyneDo": true}})
	if err := shell.Run(fyneapp.New, *home, *hidden); err != nil {
		fmt.Fprintln(os.Stderr, "kith-gui:", err)
		os.Exit(1)
	}
}
