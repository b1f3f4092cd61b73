package forward

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"kith/backup/digest"
	"kith/backup/durable"
	"kith/crypto"
	"kith/p2p/internal/statefile"
	"kith/p2p/internal/transfer"
)

const (
	// A holder is asked for its receipt as soon as it is met. More chunks may be on their way
	// to it, so it is asked again after firstAgain, and then four times as late each time.
	firstAgain, lastAgain = time.Second, time.Hour
	// wishLasts is how long receipts are collected and kept for a device that does not ask again.
	wishLasts = 30 * 24 * time.Hour
	// maxCarried bounds the chunks in all the receipts that a host carries: 512 MiB of IDs.
	maxCarried = 1 << 24
)

// A wish is a device's request for receipts. Its file is named for the device.
type wish struct {
	Nonce   transfer.Nonce    `cbor:"1,keyasint"`
	Holders []crypto.DeviceID `cbor:"2,keyasint"`
	Taken   int64             `cbor:"3,keyasint"` // In Unix seconds.
}

// A receiptFile is a receipt and all the chunks that it covers.
type receiptFile struct {
	Receipt transfer.Receipt `cbor:"1,keyasint"`
	IDs     []byte           `cbor:"2,keyasint"` // One after another.
}

func (f receiptFile) each(visit func(crypto.ID)) {
	for id := range slices.Chunk(f.IDs, len(crypto.ID{})) {
		if len(id) == len(crypto.ID{}) {
			visit(crypto.ID(id))
		}
	}
}

func (f receiptFile) digest() *digest.Set {
	var set digest.Set
	f.each(func(id crypto.ID) { set.Toggle(id[0], id) })
	return &set
}

// A pair is a device, and a holder of its chunks.
type pair struct{ device, holder crypto.DeviceID }

// A carried receipt is what stays in memory of a receiptFile.
type carried struct {
	transfer.Receipt
	chunks int
}

// A carrier collects receipts for devices that do not meet their holders. They verify each
// one, so nothing rests on what a carrier says.
type carrier struct {
	config Config
	dir    string
	wake   bell

	saving sync.Mutex // It keeps the files of wishes in the order of the wishes.

	mu       sync.Mutex
	wishes   map[crypto.DeviceID]wish
	receipts map[pair]carried
	asks     map[pair]retry // When to ask next. A pair that is not here is due now.
}

func newCarrier(config Config, dir string) *carrier {
	return &carrier{config: config, dir: dir, wake: make(bell, 1), wishes: map[crypto.DeviceID]wish{}, receipts: map[pair]carried{}, asks: map[pair]retry{}}
}

// loadReceipts reads what an earlier run has kept.
func (c *carrier) loadReceipts() {
	c.mu.Lock()
	defer c.mu.Unlock()
	folders, _ := os.ReadDir(c.dir) // There is no folder before the first wish.
	for _, folder := range folders {
		device, _ := crypto.ParseDeviceID(folder.Name())
		w, err := statefile.Read[wish](c.wishPath(device))
		if err != nil {
			if !errors.Is(err, crypto.ErrNewerFormat) {
				_ = os.RemoveAll(filepath.Join(c.dir, folder.Name())) // The device asks again at its next pass.
			}
			continue
		}
		c.wishes[device] = w
		for _, member := range c.config.Mesh.Roster().Members() {
			p := pair{device, member.Device}
			if file, err := statefile.Read[receiptFile](c.receiptPath(p)); err == nil {
				c.receipts[p] = carried{file.Receipt, len(file.IDs) / len(crypto.ID{})}
			}
		}
	}
}

func (c *carrier) folder(device crypto.DeviceID) string { return filepath.Join(c.dir, device.String()) }

func (c *carrier) wishPath(device crypto.DeviceID) string {
	return filepath.Join(c.folder(device), "nonce")
}

func (c *carrier) receiptPath(p pair) string {
	return filepath.Join(c.folder(p.device), p.holder.String())
}

// takeWish durably replaces what a device has asked for.
func (c *carrier) takeWish(nonce transfer.Nonce, holders []crypto.DeviceID) error {
	r := c.config.Mesh.Roster()
	w := wish{Nonce: nonce, Taken: time.Now().Unix()}
	w.Holders = slices.DeleteFunc(addNew(nil, holders), func(d crypto.DeviceID) bool {
		return !r.Admits(d) || d == nonce.Device || d == c.config.Mesh.Self()
	})
	c.saving.Lock()
	defer c.saving.Unlock()
	if err := durable.MkdirAll(c.folder(nonce.Device)); err != nil {
		return err
	}
	if err := statefile.Write(c.wishPath(nonce.Device), w); err != nil {
		return err
	}
	c.mu.Lock()
	c.wishes[nonce.Device] = w
	c.mu.Unlock()
	c.collectSoon(nonce.Device)
	return nil
}

// collectSoon has all of a device's holders asked again now.
func (c *carrier) collectSoon(device crypto.DeviceID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.asks, func(p pair, _ retry) bool { return p.device == device })
	c.wake.ring()
}

// Carried implements transfer.Forwarder.
func (c *carrier) Carried(device, holder crypto.DeviceID, theirs *digest.Set) (transfer.Statement, error) {
	file, err := statefile.Read[receiptFile](c.receiptPath(pair{device, holder}))
	if err != nil {
		return transfer.Statement{}, transfer.ErrAbsent
	}
	statement := transfer.Statement{Receipt: file.Receipt, Buckets: theirs.Differences(file.digest())}
	file.each(func(id crypto.ID) {
		if slices.Contains(statement.Buckets, id[0]) {
			statement.IDs = append(statement.IDs, id)
		}
	})
	return statement, nil
}

// receiptsFor returns the receipts of the holders that a device last asked for.
func (c *carrier) receiptsFor(device crypto.DeviceID) (receipts []transfer.Receipt) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, holder := range c.wishes[device].Holders {
		if have, ok := c.receipts[pair{device, holder}]; ok {
			receipts = append(receipts, have.Receipt)
		}
	}
	return receipts
}

// awaitedHolders returns the holders that have not yet signed the latest nonce of some device.
func (c *carrier) awaitedHolders() (holders []crypto.DeviceID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for device, w := range c.wishes {
		for _, holder := range w.Holders {
			if c.receipts[pair{device, holder}].Nonce != w.Nonce {
				holders = addNew(holders, []crypto.DeviceID{holder})
			}
		}
	}
	return holders
}

func (c *carrier) keepCollecting(ctx context.Context) {
	for ctx.Err() == nil {
		changed := c.config.Mesh.Changed()
		c.forgetOld()
		due, wait := c.due()
		for p, nonce := range due {
			if err := c.collect(ctx, p, nonce); err != nil && ctx.Err() == nil {
				c.config.Log.Debug("got no receipt", "holder", p.holder, "for", p.device, "error", err)
			}
		}
		if len(due) > 0 {
			continue
		}
		select {
		case <-changed:
		case <-c.wake:
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}

// due returns whom to ask now, and notes when to ask them again. wait is how long until the next of the others.
func (c *carrier) due() (due map[pair]transfer.Nonce, wait time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	due, wait = map[pair]transfer.Nonce{}, lastAgain
	for device, w := range c.wishes {
		for _, holder := range w.Holders {
			p := pair{device, holder}
			last := c.asks[p]
			switch left := time.Until(last.at); {
			case !c.config.Mesh.Online(holder):
				delete(c.asks, p)
			case left > 0 && left <= last.wait: // More than that means that the clock was set back.
				wait = min(wait, left)
			default:
				due[p] = w.Nonce
				next := min(max(4*last.wait, firstAgain), lastAgain)
				c.asks[p] = retry{time.Now().Add(next), next}
			}
		}
	}
	return due, wait
}

// collect gives a holder the device's catalog, gets its receipt, and saves that with the chunks that it covers.
func (c *carrier) collect(ctx context.Context, p pair, nonce transfer.Nonce) error {
	client := c.config.Client
	if _, err := client.SyncCatalog(ctx, p.holder, p.device); err != nil {
		return err
	}
	if _, account, err := client.Forwarding(ctx, p.holder); err != nil || account == nil {
		return err // The first release signs nothing, and would log each refusal.
	}
	old, err := statefile.Read[receiptFile](c.receiptPath(p))
	if errors.Is(err, crypto.ErrNewerFormat) {
		return err
	}
	statement, err := client.AskReceipt(ctx, p.holder, nonce, old.digest())
	if err != nil {
		return err
	}
	if statement.Nonce == old.Receipt.Nonce && statement.Root == old.Receipt.Root && statement.Catalog == old.Receipt.Catalog {
		return nil
	}
	file := receiptFile{Receipt: statement.Receipt}
	old.each(func(id crypto.ID) {
		if !slices.Contains(statement.Buckets, id[0]) {
			file.IDs = append(file.IDs, id[:]...)
		}
	})
	for _, id := range statement.IDs {
		file.IDs = append(file.IDs, id[:]...)
	}
	return c.save(p, file)
}

func (c *carrier) save(p pair, file receiptFile) error {
	chunks := len(file.IDs) / len(crypto.ID{})
	c.mu.Lock()
	total := chunks - c.receipts[p].chunks
	for _, have := range c.receipts {
		total += have.chunks
	}
	c.mu.Unlock()
	if chunks > transfer.MaxAttested || total > maxCarried {
		return errors.New("the receipts cover too many chunks to carry")
	}
	if err := statefile.Write(c.receiptPath(p), file); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.receipts[p] = carried{file.Receipt, chunks}
	return nil
}

// forgetOld deletes all that is kept for a device which has left, or has long stopped asking.
func (c *carrier) forgetOld() {
	c.saving.Lock()
	defer c.saving.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	for device, w := range c.wishes {
		if time.Since(time.Unix(w.Taken, 0)).Abs() > wishLasts || !c.config.Mesh.Roster().Admits(device) {
			delete(c.wishes, device)
			maps.DeleteFunc(c.receipts, func(p pair, _ carried) bool { return p.device == device })
			maps.DeleteFunc(c.asks, func(p pair, _ retry) bool { return p.device == device })
			_ = os.RemoveAll(c.folder(device)) // If it stays, it is found too old again at the next start.
		}
	}
}
