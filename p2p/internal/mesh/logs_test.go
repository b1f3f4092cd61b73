package mesh

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"

	"kith/internal/must"
)

func TestLibrariesLogOnlyWhenDebugging(t *testing.T) {
	const inChild = "KITH_TEST_LOGGING"
	if os.Getenv(inChild) != "" {
		gologshim.Logger("swarm").Error("a library's line")
		logging.Logger("dht").Error("a library's line")
		return
	}
	for debug, want := range map[string]int{"": 0, "1": 2} {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), inChild+"=1", "KITH_DEBUG="+debug)
		if out := string(must.Get(child.CombinedOutput())); strings.Count(out, "a library's line") != want {
			t.Errorf("with KITH_DEBUG=%s: %s", debug, out)
		}
	}
}
