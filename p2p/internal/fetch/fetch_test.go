package fetch

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"kith/crypto"
	"kith/internal/must"
	"kith/internal/swarm"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
)

const transferProtocol = "/kith/transfer/1"

type member struct {
	*swarmtest.Member
	client *transfer.Client
}

// newSwarm returns a device that hosts nothing, and n hosts.
func newSwarm(t *testing.T, n int) (reader *member, hosts []*member) {
	t.Parallel()
	swarm := swarmtest.New(t, n+1)
	swarm[0].Offered = 0
	var all []*member
	for _, m := range swarm {
		all = append(all, &member{m, transfer.NewClient(transfer.NewHost(m.Mesh, m.Public, m.Catalogs, m.Log))})
	}
	swarmtest.Start(t, swarm)
	return all[0], all[1:]
}

func ids(members ...*member) (devices []crypto.DeviceID) {
	for _, m := range members {
		devices = append(devices, m.Self())
	}
	return devices
}

// store gives each of the hosts the same new chunks.
func store(count, size int, hosts ...*member) (chunks []crypto.Chunk) {
	for range count {
		sealed := make([]byte, size)
		must.Get(rand.Read(sealed))
		chunks = append(chunks, must.Get(crypto.Verify(crypto.Hash(sealed), sealed)))
	}
	for _, host := range hosts {
		host.Store(hosts[0].Self(), chunks)
	}
	return chunks
}

func (m *member) fetcher(likely ...*member) *Fetcher {
	return &Fetcher{Mesh: m.Mesh, Client: m.client, Likely: func(ctx context.Context) []crypto.DeviceID {
		m.Reach(ctx, ids(likely...))
		return ids(likely...)
	}}
}

// stall makes a host take requests and never answer. It returns their count.
func (m *member) stall() *atomic.Int32 {
	requests := new(atomic.Int32)
	m.Handle(transferProtocol, func(ctx context.Context, _ crypto.DeviceID, _ *wire.Conn) error {
		requests.Add(1)
		<-ctx.Done()
		return ctx.Err()
	})
	return requests
}

// getAll has less time than a stream's patience, so it cannot just wait a host out.
func getAll(t *testing.T, f *Fetcher, chunks []crypto.Chunk, known ...*member) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), wire.DefaultPatience-10*time.Second)
	defer cancel()
	var getting sync.WaitGroup
	for _, want := range chunks {
		getting.Go(func() {
			if got, err := f.Get(ctx, want.ID(), ids(known...)); err != nil || !slices.Equal(got.Bytes(), want.Bytes()) {
				t.Errorf("chunk %.8s: %v", want.ID(), err)
			}
		})
	}
	getting.Wait()
}

func unavailable(t *testing.T, f *Fetcher, id crypto.ID, known ...*member) *UnavailableError {
	t.Helper()
	_, err := f.Get(t.Context(), id, ids(known...))
	e, ok := errors.AsType[*UnavailableError](err)
	if !ok {
		t.Fatalf("got %v, want no chunk", err)
	}
	return e
}

func TestChunksAreFoundWhereverTheyAre(t *testing.T) {
	reader, hosts := newSwarm(t, 3)
	// Where the ledger says, on a likely host, where an election put them, and in the reader's own public space.
	chunks := slices.Concat(store(5, 1000, hosts[0]), store(5, 1000, hosts[1]), store(5, 1000, hosts[2]), store(5, 1000, reader))
	getAll(t, reader.fetcher(hosts[:2]...), chunks, hosts[0])
}

func TestAStalledHolderIsPassedOver(t *testing.T) {
	reader, hosts := newSwarm(t, 2)
	chunks, requests := store(200, 1000, hosts...), hosts[0].stall()
	getAll(t, reader.fetcher(hosts...), chunks, hosts...)
	if n := requests.Load(); n == 0 || n > maxWindow {
		t.Errorf("the stalled holder was sent %d requests for %d chunks", n, len(chunks))
	}
	getAll(t, reader.fetcher(hosts...), chunks[:20], hosts[0]) // It is the only holder known.
	getAll(t, reader.fetcher(hosts...), chunks)                // None is, as after a recovery.
}

func TestASlowHolderIsOvertaken(t *testing.T) {
	reader, hosts := newSwarm(t, 2)
	chunks := store(3, 1<<20, hosts...)
	hosts[0].Throttle.Set(5000, 0) // It never falls silent, but would take ten minutes.
	getAll(t, reader.fetcher(hosts...), chunks, hosts[0])
}

func TestNothingWaitsForAHostThatIsStillBeingDialled(t *testing.T) {
	reader, hosts := newSwarm(t, 1)
	f := reader.fetcher()
	f.Likely = func(context.Context) []crypto.DeviceID {
		<-t.Context().Done()
		return nil
	}
	getAll(t, f, store(3, 1000, hosts...))
}

func TestBadCopiesAreReportedAndNeverReturned(t *testing.T) {
	reader, hosts := newSwarm(t, 3)
	liar, rotten, sound := hosts[0], hosts[1], hosts[2]
	chunks := store(1, 1000, hosts...)
	id := chunks[0].ID()
	must.Do(os.WriteFile(rotten.Path(id), make([]byte, 1000), 0o600))
	liar.Handle(transferProtocol, func(_ context.Context, _ crypto.DeviceID, conn *wire.Conn) error {
		_, err := conn.ReceiveBytes(wire.MaxMessage)
		return errors.Join(err, wire.Send(conn, struct{}{}), conn.SendBytes(make([]byte, 1000)))
	})
	f := reader.fetcher(hosts...)
	var damaged sync.Map
	f.Faulty = func(host crypto.DeviceID, _ crypto.ID, _ swarm.Doubt) { damaged.Store(host, true) }
	getAll(t, f, chunks, liar, rotten)

	must.Do(sound.Close())
	e := unavailable(t, f, id, liar, sound)
	if !slices.Equal(e.Damaged, []string{liar.Name}) || !slices.Equal(e.Offline, []string{sound.Name}) {
		t.Errorf("got %v", e)
	}
	if _, told := damaged.Load(liar.Self()); !told {
		t.Error("the wrong copy was not reported")
	}
}

func TestAnErrorNamesWhoIsAway(t *testing.T) {
	reader, hosts := newSwarm(t, 3)
	id := store(1, 1000, hosts[0])[0].ID()
	must.Do(errors.Join(hosts[0].Close(), hosts[1].Close()))
	if e := unavailable(t, reader.fetcher(hosts...), id, hosts[0]); !slices.Equal(e.Offline, []string{hosts[0].Name}) {
		t.Errorf("with the holder known: %v", e)
	}
	if e := unavailable(t, reader.fetcher(hosts...), id); !slices.Equal(e.Offline, []string{hosts[0].Name, hosts[1].Name}) {
		t.Errorf("with none known: %v", e)
	}
}

func TestARemovedMemberGetsNoChunk(t *testing.T) {
	admin, hosts := newSwarm(t, 2)
	holder, removed := hosts[0], hosts[1]
	chunks := store(1, 1000, holder)
	getAll(t, removed.fetcher(holder), chunks, holder) // This leaves it a stream that is open.
	removal := roster.Statement{Remove: admin.Roster().Revocation(crypto.PublicKey(removed.Owner.ID()))}
	must.Do(admin.Publish(t.Context(), admin.Owner.SigningKey, removal, func(*roster.Roster) error { return nil }))
	must.Do(holder.SyncRoster(t.Context(), admin.Self()))
	if _, err := removed.fetcher(holder).Get(t.Context(), chunks[0].ID(), ids(holder)); err == nil {
		t.Error("it got the chunk")
	}
}
