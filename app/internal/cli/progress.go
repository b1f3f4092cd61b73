package cli

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"kith/app/api"
)

const (
	// lineEvery is how often a stage is mentioned where there is no terminal.
	lineEvery = 10 * time.Second
	// rateWindow is the time over which a rate is measured.
	rateWindow = 10 * time.Second
)

// progress shows, on standard error, how a call is going: as bars on a terminal,
// and as plain lines elsewhere.
type progress struct {
	c        *cli
	terminal bool
	bars     *mpb.Progress
	stages   map[api.Stage]*stage
}

type stage struct {
	bar      *mpb.Bar
	lastLine time.Time

	mu      sync.Mutex // The bar reads from its own goroutine.
	now     api.Progress
	samples []sample
}

type sample struct {
	at    time.Time
	bytes int64
}

func newProgress(c *cli) *progress {
	return &progress{c: c, terminal: isTerminal(os.Stderr) && os.Getenv("TERM") != "dumb"}
}

// out writes above the bars, while there are any.
func (p *progress) out() io.Writer {
	if p.bars != nil {
		return p.bars
	}
	return os.Stderr
}

func (p *progress) notice(text api.Text) {
	if !p.c.quiet {
		fmt.Fprintln(p.out(), text)
	}
}

func (p *progress) show(f api.Frame) {
	switch {
	case f.Warning != "":
		fmt.Fprintln(p.out(), "kith: warning:", f.Warning)
	case f.Notice != "":
		p.notice(f.Notice)
	case f.Progress != nil && !p.c.quiet:
		p.advance(*f.Progress)
	}
}

func (p *progress) advance(now api.Progress) {
	s := p.stages[now.Stage]
	if s == nil {
		s = p.begin(now.Stage)
	}
	s.update(now, time.Now())
	if s.bar != nil {
		s.bar.SetTotal(max(now.TotalBytes, 1), false)
		s.bar.SetCurrent(min(now.Bytes, now.TotalBytes))
	} else if time.Since(s.lastLine) >= lineEvery {
		s.lastLine = time.Now()
		fmt.Fprintf(os.Stderr, "%s: %s\n", now.Stage, s.describe())
	}
}

func (p *progress) begin(name api.Stage) *stage {
	s := &stage{lastLine: time.Now()}
	if p.stages == nil {
		p.stages = map[api.Stage]*stage{}
	}
	p.stages[name] = s
	if !p.terminal {
		return s
	}
	if p.bars == nil {
		p.bars = mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(20))
	}
	s.bar = p.bars.AddBar(0, mpb.PrependDecorators(decor.Name(fmt.Sprintf("%-9s", name))),
		mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return s.describe() })))
	return s
}

// end takes the bars away, so that a result can be printed.
func (p *progress) end() {
	if p.bars != nil {
		for _, s := range p.stages {
			s.bar.Abort(true)
		}
		p.bars.Wait()
	}
	p.bars, p.stages = nil, nil
}

func (s *stage) update(now api.Progress, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Bytes < s.now.Bytes { // The next snapshot has begun.
		s.samples = nil
	}
	s.now, s.samples = now, append(s.samples, sample{at, now.Bytes})
	for len(s.samples) > 2 && at.Sub(s.samples[1].at) > rateWindow {
		s.samples = s.samples[1:]
	}
}

// describe gives the amount, the rate and the time left, as far as they are known.
func (s *stage) describe() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	text := size(s.now.Bytes)
	if s.now.TotalBytes >= s.now.Bytes && s.now.TotalBytes > 0 {
		text += " of " + size(s.now.TotalBytes)
	}
	if len(s.samples) < 2 {
		return text
	}
	first, last := s.samples[0], s.samples[len(s.samples)-1]
	rate := float64(last.bytes-first.bytes) / max(last.at.Sub(first.at).Seconds(), 0.001)
	text += fmt.Sprintf(", %s/s", size(int64(rate)))
	if left := float64(s.now.TotalBytes-s.now.Bytes) / rate; rate > 0 && left > 0 && left < 1e8 {
		text += fmt.Sprintf(", %s left", time.Duration(left+1)*time.Second)
	}
	return text
}
