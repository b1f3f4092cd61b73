package prune

import (
	"errors"
	"io/fs"
	"log/slog"
	"math"
	"slices"
	"sync"
	"time"

	"kith/crypto"
	"kith/election"
	"kith/p2p/internal/statefile"
)

const (
	// keptResults is how many elections a device remembers.
	keptResults = 10
	// sameRun is how soon after one slice the caller's next counts as the same election.
	sameRun = 10 * time.Minute
)

// A Result is what an election did across the swarm.
type Result struct {
	Ended    time.Time         `cbor:"1,keyasint"`
	Caller   crypto.DeviceID   `cbor:"2,keyasint"`
	Protocol election.Protocol `cbor:"3,keyasint"`
	Peers    int64             `cbor:"4,keyasint"` // That took part.
	// PrunedCopies were deleted. KeptCopies lost, but their handover failed.
	PrunedCopies int64 `cbor:"5,keyasint"`
	KeptCopies   int64 `cbor:"6,keyasint"`
	FreedBytes   int64 `cbor:"7,keyasint"`
	Messages     int64 `cbor:"8,keyasint"`

	first, last uint64 // The slice.
}

func newResult(r election.Result, caller crypto.DeviceID) Result {
	count := func(n uint64) int64 { return int64(min(n, 1<<53)) } // Peers report these.
	return Result{
		Ended: time.Now(), Caller: caller, Protocol: r.Protocol, Peers: count(r.Peers),
		PrunedCopies: count(r.Pruned), KeptCopies: count(r.Kept), FreedBytes: count(r.Freed), Messages: count(r.Messages),
		first: r.First, last: r.Last,
	}
}

// plus returns the result of r and then next, as one election.
func (r Result) plus(next Result) Result {
	next.Peers = max(next.Peers, r.Peers)
	next.PrunedCopies += r.PrunedCopies
	next.KeptCopies += r.KeptCopies
	next.FreedBytes += r.FreedBytes
	next.Messages += r.Messages
	return next
}

type historyFile struct {
	Results []Result `cbor:"1,keyasint"` // Newest first.
	Next    uint64   `cbor:"2,keyasint"` // Where the next slice starts.
}

// history remembers the last elections. Nothing depends on it but `status` and
// the rotation of slices, so a lost file is only started afresh.
type history struct {
	path string
	log  *slog.Logger

	saving sync.Mutex
	mu     sync.Mutex
	file   historyFile
}

func loadHistory(path string, log *slog.Logger) *history {
	file, err := statefile.Read[historyFile](path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warn("the last elections are forgotten", "error", err)
	}
	return &history{path: path, log: log, file: file}
}

func (h *history) add(r Result) {
	h.mu.Lock()
	defer h.mu.Unlock()
	older := h.file.Results
	if len(older) > 0 && older[0].Caller == r.Caller && r.Ended.Sub(older[0].Ended) < sameRun &&
		older[0].last != math.MaxUint64 && older[0].last+1 == r.first {
		r = older[0].plus(r)
		older = older[1:]
	}
	h.file = historyFile{slices.Concat([]Result{r}, older[:min(len(older), keptResults-1)]), r.last + 1}
}

func (h *history) snapshot() historyFile {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.file
}

func (h *history) recent() []Result  { return slices.Clone(h.snapshot().Results) }
func (h *history) nextSlice() uint64 { return h.snapshot().Next }

func (h *history) save() {
	h.saving.Lock()
	defer h.saving.Unlock()
	if err := statefile.Write(h.path, h.snapshot()); err != nil {
		h.log.Warn("the last elections are not saved", "error", err)
	}
}
