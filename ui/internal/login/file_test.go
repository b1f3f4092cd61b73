//go:build !windows

package login

import (
	"strings"
	"testing"
)

func TestAPathStaysOneWord(t *testing.T) {
	command := []string{"/opt/my apps/kith-gui", "/a\"$(b)`c`\\%f\nExec=<d>"}
	if got, want := desktopEntry(command), `Exec="/opt/my apps/kith-gui" "/a\\"\\$(b)\\`+"`c\\\\`"+`\\\\%%f\nExec=<d>"`+"\n"; !strings.HasSuffix(got, want) {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	if got := launchAgent(command); !strings.Contains(got, "Exec=&lt;d&gt;</string>") {
		t.Errorf("got %s", got)
	}
}
