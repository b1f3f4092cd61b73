package service

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"kith/app/api"
	"kith/app/internal/settings"
)

// statusFreshFor bounds the work that scrapers can cause.
const statusFreshFor = time.Second

// keepMetrics offers /metrics and /health at the address in the settings, if any.
func (m *daemon) keepMetrics(ctx context.Context) {
	address, stop := "", func() {}
	defer func() { stop() }()
	for wait := time.Duration(0); pause(ctx, wait, m.metrics); {
		wanted := m.d.Settings().Metrics
		wait = settings.Never
		if wanted == address {
			continue
		}
		stop()
		address, stop = "", func() {}
		if wanted == "" {
			continue
		}
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", wanted)
		m.failed(ctx, "offer metrics", err)
		if err != nil {
			wait = time.Minute
			continue
		}
		m.log.Info("offering metrics", "address", listener.Addr())
		address, stop = wanted, m.serveMetrics(ctx, listener)
	}
}

func (m *daemon) serveMetrics(ctx context.Context, listener net.Listener) (stop func()) {
	gauges := &gauges{read: func() (api.Status, error) { return m.d.Monitor.Status(ctx, api.None{}, m.report) }}
	registry := prometheus.NewRegistry()
	registry.MustRegister(gauges, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /health", gauges.health)
	server := &http.Server{Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, MaxHeaderBytes: 16 << 10}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			m.failed(ctx, "offer metrics", err)
		}
	})
	return func() {
		_ = server.Close()
		serving.Wait()
		gauges.end()
	}
}

// gauges shows the status as metrics. Their labels hold no names or paths.
type gauges struct {
	mu     sync.Mutex
	read   func() (api.Status, error)
	last   api.Status
	err    error
	readAt time.Time
}

// end waits for a reading under way, and lets no more touch the device.
func (g *gauges) end() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.read = func() (api.Status, error) { return api.Status{}, net.ErrClosed }
}

func (g *gauges) status() (api.Status, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.readAt) > statusFreshFor {
		g.last, g.err = g.read()
		g.readAt = time.Now()
	}
	return g.last, g.err
}

// health fails when this device's backups need attention. A host that makes no
// backups of its own is healthy.
func (g *gauges) health(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain")
	s, err := g.status()
	if err != nil {
		http.Error(w, "error", http.StatusInternalServerError)
		return
	}
	needsAttention := func(r api.Reason) bool {
		return r.Verdict != "" && r.Code != api.ReasonNoSnapshot && r.Code != api.ReasonFolderNew
	}
	if slices.ContainsFunc(s.Reasons, needsAttention) {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprintln(w, s.Verdict)
}

// Describe implements prometheus.Collector. The metrics describe themselves.
func (*gauges) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (g *gauges) Collect(out chan<- prometheus.Metric) {
	s, err := g.status()
	if err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), errors.New("the status cannot be read: run kith status"))
		return
	}
	gauge := func(name, help string, value int64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("kith_"+name, help, nil, nil), prometheus.GaugeValue, float64(value))
	}
	one := map[bool]int64{true: 1}
	var online int64
	for _, member := range s.Members {
		online += one[member.Online]
	}
	gauge("safe", "1 if this device's backups are current and have their copies.", one[s.Safe])
	gauge("backup_overdue", "1 if some folder has had no successful backup for three periods.", one[s.Overdue])
	gauge("paused", "1 while scheduled backups are paused.", one[s.Paused])
	gauge("last_backup_timestamp_seconds", "When the last snapshot was made, or 0.", max(s.LastBackup.Unix(), 0))
	gauge("snapshots", "The owner's snapshots.", int64(s.Snapshots))
	gauge("copies_wanted", "The copies that the swarm keeps.", int64(s.Copies.Wanted))
	gauge("copies_least", "The fewest confirmed copies of any of this device's chunks.", int64(s.Copies.Least))
	gauge("copies_online", "The same, counting only hosts that are on.", int64(s.Copies.Online))
	gauge("needed_bytes", "Sealed bytes that this device's snapshots need.", s.Needed.Bytes)
	gauge("owed_bytes", "The part of that which lacks copies.", s.Owed.Bytes)
	gauge("members", "Devices in the swarm.", int64(len(s.Members)))
	gauge("members_online", "Devices that are connected, this one included.", online)
	counter := func(name, help string, value int64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("kith_"+name+"_total", help, nil, nil), prometheus.CounterValue, float64(value))
	}
	counter("sent_bytes", "Bytes sent to members.", s.SentBytes)
	counter("received_bytes", "Bytes received from members.", s.ReceivedBytes)
	counter("checks", "Checks of the public space.", s.Healing.Checks)
	counter("healing_sent_bytes", "Bytes copied to other hosts to repair, shrink or even out.", s.Healing.SentBytes)
	counter("mended_chunks", "Damaged chunks replaced in the public space.", s.Healing.MendedChunks)
	for name, space := range map[string]api.Space{"private": s.Private, "public": s.Public} {
		gauge(name+"_bytes", "Bytes in the "+name+" space.", space.Bytes)
		gauge(name+"_chunks", "Chunks in the "+name+" space.", space.Chunks)
		gauge(name+"_limit_bytes", "The limit of the "+name+" space, or -1.", space.Limit)
	}
}
