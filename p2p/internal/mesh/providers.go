package mesh

import (
	"context"
	"sync"

	"github.com/ipfs/go-datastore"
	dssync "github.com/ipfs/go-datastore/sync"
)

// A device expects some 1,280 records, and few of them from any one member.
const maxProviderRecords, providerRecordsPerMember = 16384, 256

// providerRecords is where the DHT keeps what members announce. It sets no limit
// itself, so records past ours are dropped here until earlier ones expire.
type providerRecords struct {
	datastore.Datastore

	mu    sync.Mutex
	total int
	from  map[string]int // By the last part of the key, which names the member.
}

func newProviderRecords() *providerRecords {
	return &providerRecords{Datastore: dssync.MutexWrap(datastore.NewMapDatastore()), from: map[string]int{}}
}

func (r *providerRecords) Batch(context.Context) (datastore.Batch, error) {
	return datastore.NewBasicBatch(r), nil
}

func (r *providerRecords) Put(ctx context.Context, key datastore.Key, value []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if known, _ := r.Has(ctx, key); !known { // A map cannot fail.
		if r.total == maxProviderRecords || r.from[key.BaseNamespace()] == providerRecordsPerMember {
			return nil // An error would have the DHT try the whole batch again.
		}
		r.total++
		r.from[key.BaseNamespace()]++
	}
	return r.Datastore.Put(ctx, key, value)
}

func (r *providerRecords) Delete(ctx context.Context, key datastore.Key) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if known, _ := r.Has(ctx, key); known {
		r.total--
		r.from[key.BaseNamespace()]--
	}
	return r.Datastore.Delete(ctx, key)
}
