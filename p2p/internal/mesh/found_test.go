package mesh

import (
	"os"
	"testing"
)

func TestANewKeyReplacesNoSwarmThatCouldNotBeRead(t *testing.T) {
	d := newcomer(t)
	check(os.Symlink(d.Path, d.Path)) // Not even root can read a link to itself.
	if err := Rekey(d.Config, 3); err == nil {
		t.Error("it founded a new swarm")
	}
	check(os.Remove(d.Path))
	check(Rekey(d.Config, 3))
}
