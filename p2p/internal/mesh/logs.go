package mesh

import (
	"log/slog"
	"os"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

// libp2p and its DHT each write errors to standard error by themselves, and count a
// connection that closes at an awkward moment as one. A logger of libp2p's keeps
// the handler that it first used, so this must come before any host.
func init() {
	if os.Getenv("KITH_DEBUG") == "" {
		gologshim.SetDefaultHandler(slog.DiscardHandler)
		logging.SetupLogging(logging.Config{Level: logging.LevelFatal})
	}
}
