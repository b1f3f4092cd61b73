package device

import (
	"log/slog"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/wording"
)

// A recorder keeps the journal, and logs what goes into it.
type recorder struct {
	*journal.Journal
	log *slog.Logger
}

// note adds a line to the journal and the log.
func (r *recorder) note(h api.Happening) {
	if h.Cause != nil {
		h.Cause = wording.Filled(*h.Cause)
		h.Message = h.Cause.Text
	}
	if h.Failed {
		r.log.Error(string(h.Message), "kind", h.Kind)
	} else {
		r.log.Info(string(h.Message), "kind", h.Kind)
	}
	r.remember(func(c *journal.Contents) { c.Add(h) })
}

// remember changes the journal. A failure to save it is only logged, so that it fails no job.
func (r *recorder) remember(change func(*journal.Contents)) {
	if err := r.Update(change); err != nil {
		r.log.Warn("the journal is not saved", "error", err)
	}
}
