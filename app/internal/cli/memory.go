package cli

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// ballast is never touched, so it takes no memory. It makes the collector wait for
// some 8 MB of garbage however small the heap is.
var ballast []byte //nolint:unused // Being held is its whole job.

// tuneCollector lets the heap grow by a fifth between collections, where Go lets
// it double. A large heap is mostly chunk buffers, which cost nothing to scan.
func tuneCollector() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(20)
		ballast = make([]byte, 40<<20)
	}
}

// shrinkWhenIdle gives a job's memory back to the system soon after the job,
// until ctx ends. Go would keep it for many minutes.
func shrinkWhenIdle(ctx context.Context) {
	const (
		lookEvery  = 4 * time.Second
		idleBytes  = 256 << 10 // allocated between two looks
		worthwhile = 4 << 20
	)
	allocated, lean := readMemory()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(lookEvery):
		}
		var held uint64
		before := allocated
		allocated, held = readMemory()
		if allocated-before < idleBytes && held > lean+worthwhile {
			runtime.GC() // Pooled buffers outlive one collection.
			debug.FreeOSMemory()
			allocated, lean = readMemory()
		}
	}
}

// readMemory returns the bytes ever allocated, and those that the process holds now.
func readMemory() (allocated, held uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64() - samples[2].Value.Uint64()
}
