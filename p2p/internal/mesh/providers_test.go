package mesh

import (
	"fmt"
	"testing"

	"github.com/ipfs/go-datastore"
	"github.com/libp2p/go-libp2p/core/peer"

	"kith/internal/must"
)

func TestOneMembersProviderRecordsAreBounded(t *testing.T) {
	t.Parallel()
	store := founder(t).serve(t).directory.dht.Load().ProviderStore()
	announce := func(by *device, records int) (kept int) {
		for i := range records {
			must.Do(store.AddProvider(t.Context(), fmt.Append(nil, i), peer.AddrInfo{ID: peerOf(by.Device.ID())}))
		}
		for i := range records {
			for _, found := range must.Get(store.GetProviders(t.Context(), fmt.Append(nil, i))) {
				if found.ID == peerOf(by.Device.ID()) {
					kept++
				}
			}
		}
		return kept
	}
	// The DHT stores records 256 at a time, so none of these is still waiting.
	if kept := announce(newcomer(t), 4*256); kept != providerRecordsPerMember {
		t.Errorf("%d records of one member were kept", kept)
	}
	if kept := announce(newcomer(t), 256); kept != 256 {
		t.Errorf("then only %d records of another were kept", kept)
	}
}

func TestProviderRecordsMakeRoomAsTheyExpire(t *testing.T) {
	r, ctx := newProviderRecords(), t.Context()
	key := func(i int) datastore.Key { return datastore.NewKey(fmt.Sprintf("/providers/%d/member%d", i, i%100)) }
	for i := range maxProviderRecords + 1 {
		must.Do(r.Put(ctx, key(i), []byte{1}))
	}
	must.Do(r.Put(ctx, key(1), []byte{2}))
	if must.Get(r.Has(ctx, key(maxProviderRecords))) || must.Get(r.Get(ctx, key(1)))[0] != 2 {
		t.Error("a full store took a new record, or did not renew an old one")
	}
	must.Do(r.Delete(ctx, key(0)))
	if must.Do(r.Put(ctx, key(maxProviderRecords), nil)); !must.Get(r.Has(ctx, key(maxProviderRecords))) {
		t.Error("an expired record made no room")
	}
}
