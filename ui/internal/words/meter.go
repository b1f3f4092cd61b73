package words

import (
	"fmt"
	"math"
	"time"

	"kith/app/api"
)

// rateOver is how far back a rate looks.
const rateOver = 15 * time.Second

// Stages names what each stage of a job does.
var Stages = map[api.Stage]string{
	api.Reading:   "Reading your files",
	api.Sending:   "Sending copies",
	api.Restoring: "Fetching your files",
	api.Checking:  "Checking",
	api.Moving:    "Handing over what is kept here",
}

// A Meter works out a stage's rate and the time left. The zero value is ready.
type Meter struct {
	stage   api.Stage
	samples []sample
}

type sample struct {
	at    time.Time
	bytes int64
}

// Read notes the progress, and describes it, as in "1.2 GB of 4.0 GB · 35 MB/s · about 2 minutes left".
func (m *Meter) Read(p api.Progress, now time.Time) string {
	if n := len(m.samples); p.Stage != m.stage || n > 0 && p.Bytes < m.samples[n-1].bytes {
		*m = Meter{stage: p.Stage}
	}
	m.samples = append(m.samples, sample{now, p.Bytes})
	for len(m.samples) > 2 && now.Sub(m.samples[1].at) > rateOver {
		m.samples = m.samples[1:]
	}
	text := Size(p.Bytes)
	if p.TotalBytes >= p.Bytes && p.TotalBytes > 0 {
		text += " of " + Size(p.TotalBytes)
	}
	seconds := now.Sub(m.samples[0].at).Seconds()
	rate := float64(p.Bytes-m.samples[0].bytes) / seconds
	if seconds < 1 || rate < 1 {
		return text
	}
	text += fmt.Sprintf(" · %s/s", Size(int64(rate)))
	if p.TotalBytes > p.Bytes {
		text += " · " + timeLeft(float64(p.TotalBytes-p.Bytes)/rate)
	}
	return text
}

func timeLeft(seconds float64) string {
	about := func(unit float64, name string) string {
		return "about " + Count(int64(math.Round(seconds/unit)), name) + " left"
	}
	switch {
	case seconds < 60:
		return "under a minute left"
	case seconds < 90*60:
		return about(60, "minute")
	case seconds < 48*3600:
		return about(3600, "hour")
	}
	return about(24*3600, "day")
}
