package mesh

import (
	"os"
	"testing"

	"kith/internal/must"
)

func TestANewKeyReplacesNoSwarmThatCouldNotBeRead(t *testing.T) {
	d := newcomer(t)
	must.Do(os.Symlink(d.Path, d.Path)) // Not even root can read a link to itself.
	if err := Rekey(d.Config, 3); err == nil {
		t.Error("it founded a new swarm")
	}
	must.Do(os.Remove(d.Path))
	must.Do(Rekey(d.Config, 3))
}
