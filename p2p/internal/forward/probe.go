package forward

import (
	"context"
	"time"

	"kith/crypto"
)

// A device that could not reach some hosts waits for this one to, if this one is connected to
// them. But they may hang, and it has then waited for them once already. So they are asked
// something first, and do not count as within reach until they answer.

const (
	// probeWait is how long a request waits for those answers.
	probeWait = 300 * time.Millisecond
	// probeLasts is how long a host is not asked again.
	probeLasts = 10 * time.Second
)

// A probe is one question to a host.
type probe struct {
	began time.Time
	done  chan struct{}
}

func (p probe) underWay() bool {
	select {
	case <-p.done:
		return false
	default:
		return p.done != nil
	}
}

// probeAll returns when the hosts have answered, or have had probeWait to.
func (f *Forwarder) probeAll(ctx context.Context, hosts []crypto.DeviceID) {
	var begun []probe
	f.mu.Lock()
	for _, host := range hosts {
		if last := f.probes[host]; !f.Mesh.Online(host) || last.underWay() || time.Since(last.began).Abs() < probeLasts {
			continue
		}
		p := probe{time.Now(), make(chan struct{})}
		f.probes[host] = p
		begun = append(begun, p)
		go func() {
			defer f.wake.ring()
			defer close(p.done)
			if _, err := f.Client.Info(ctx, host); err != nil {
				f.mu.Lock()
				defer f.mu.Unlock()
				f.retryLater(host)
			}
		}()
	}
	f.mu.Unlock()
	waiting, cancel := context.WithTimeout(ctx, probeWait)
	defer cancel()
	for _, p := range begun {
		select {
		case <-p.done:
		case <-waiting.Done():
		}
	}
}
