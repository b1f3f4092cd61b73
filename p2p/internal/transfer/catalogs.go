package transfer

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"os"
	"slices"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// rereadRecords is how many whole records a host reads before it tells an owner what it has.
// That covers a young catalog, and one that is gone altogether. Its checks read the rest.
const rereadRecords = 256

// reread has the store notice damaged records, which the owner then sends again.
func (h *Host) reread(device crypto.DeviceID) {
	read := 0
	for _, err := range h.catalogs.Since(device, catalog.Summary{}) {
		read++
		if err != nil || read == rereadRecords {
			return
		}
	}
}

func (h *Host) summary(x exchange) error {
	if x.Op == opSummary && x.Device == x.from {
		h.reread(x.Device)
	}
	summary, err := h.catalogs.Summary(x.Device)
	if err != nil {
		return h.refuse(x, err)
	}
	return wire.Send(x.conn, reply{Summary: summary})
}

func (h *Host) pull(x exchange) error {
	if err := wire.Send(x.conn, reply{}); err != nil {
		return err
	}
	return h.sendRecords(x.conn, x.Device, x.Summary)
}

func (h *Host) push(x exchange) error {
	if _, known := h.mesh.Roster().Member(x.Device); !known {
		_ = h.mesh.SyncRoster(x.ctx, x.from) // receiveRecords refuses if this did not help.
	}
	refused, err := h.receiveRecords(x.conn, x.Device)
	if err != nil {
		return err
	}
	if refused != nil {
		return h.refuse(x, refused)
	}
	return h.summary(x)
}

func (h *Host) sendRecords(conn *wire.Conn, device crypto.DeviceID, theirs catalog.Summary) error {
	for r, err := range h.catalogs.Since(device, theirs) {
		if err == nil {
			err = conn.SendBytes(r.Bytes())
		}
		if err != nil {
			return err
		}
	}
	return conn.SendBytes(nil)
}

// receiveRecords reads to the end even after a record that it refuses.
func (h *Host) receiveRecords(conn *wire.Conn, device crypto.DeviceID) (refused, err error) {
	if _, known := h.mesh.Roster().Member(device); !known {
		refused = ErrUnknownDevice
	}
	for range maxRecords {
		encoded, err := conn.ReceiveBytes(catalog.MaxRecordSize)
		if err != nil {
			return nil, err
		}
		if len(encoded) == 0 {
			return errors.Join(refused, h.ApplyReleases(device)), nil
		}
		if refused == nil {
			_, refused = h.addRecord(device, encoded)
		}
	}
	return nil, errTooManyRecords
}

var errTooManyRecords = errors.New("too many catalog records")

func (h *Host) addRecord(device crypto.DeviceID, encoded []byte) (*catalog.Record, error) {
	r, err := catalog.Parse(encoded)
	if err != nil {
		return nil, err
	}
	if r.Device != device {
		return nil, ErrBadRequest
	}
	return r, h.catalogs.Add(r)
}

// ApplyReleases ends, in the public space, the claims that new records in a device's catalog
// release. While the space is unmounted they wait. A record may also release the claims of
// its owner's other devices, and then waits until this host's roster has them as retired.
func (h *Host) ApplyReleases(device crypto.DeviceID) error {
	r := h.mesh.Roster()
	signer, _ := r.Member(device)
	err := h.public.ApplyReleases(h.catalogs, device, func(named []crypto.DeviceID) (retired []crypto.DeviceID, known bool) {
		for _, other := range named {
			// One that this roster never had is from an earlier swarm, and has no claim here.
			if member, ok := r.Member(other); ok && member.Owner == signer.Owner {
				if member.Standing != roster.Retired {
					return nil, false
				}
				retired = append(retired, other)
			}
		}
		return retired, true
	})
	if errors.Is(err, space.ErrUnmounted) {
		return nil
	}
	return err
}

// SyncCatalog brings a host's copy of a device's catalog, and this machine's, to
// their union. It returns the highest record number that the host now has durably.
func (c *Client) SyncCatalog(ctx context.Context, host, device crypto.DeviceID) (uint64, error) {
	synced, err := c.syncCatalog(ctx, host, device, true)
	return synced.Number, err
}

// A Synced is the outcome of syncing a catalog with a host.
type Synced struct {
	Before catalog.Summary // What the host had.
	Number uint64          // The highest record number that it now has durably.
}

// SyncOwnCatalog is SyncCatalog for this device, and also says what the host had before.
func (c *Client) SyncOwnCatalog(ctx context.Context, host crypto.DeviceID) (Synced, error) {
	return c.syncCatalog(ctx, host, c.mesh.Self(), true)
}

// FetchCatalog is SyncCatalog without giving the host anything.
func (c *Client) FetchCatalog(ctx context.Context, host, device crypto.DeviceID) error {
	_, err := c.syncCatalog(ctx, host, device, false)
	return err
}

func (c *Client) syncCatalog(ctx context.Context, host, device crypto.DeviceID, give bool) (Synced, error) {
	own, err := c.host.catalogs.Summary(device)
	if err != nil || host == c.mesh.Self() {
		return Synced{own, own.Number}, errors.Join(err, c.host.ApplyReleases(device))
	}
	var before, theirs catalog.Summary
	err = c.exchange(ctx, host, func(conn *wire.Conn) error {
		r, err := ask(conn, request{Op: opSummary, Device: device})
		before = r.Summary
		theirs = r.Summary
		// Whoever is ahead sends first, so that in the usual case only news moves.
		for _, step := range []func() error{
			func() error { return c.pullIf(theirs.Number >= own.Number, conn, device, own) },
			func() error { return c.pushIf(give, conn, device, &theirs) },
			func() error { return c.pullIf(give, conn, device, own) },
		} {
			if err != nil || own == theirs {
				break
			}
			if err = step(); err == nil {
				own, err = c.host.catalogs.Summary(device)
			}
		}
		return err
	})
	if err == nil && give && theirs.Number < own.Number {
		// This machine wrote a record meanwhile. The host has what it was sent.
		own = theirs
	} else if err == nil && give && theirs != own {
		err = fmt.Errorf("the catalog of device %.8s still differs after an exchange", device)
	}
	return Synced{before, own.Number}, err
}

func (c *Client) pullIf(wanted bool, conn *wire.Conn, device crypto.DeviceID, own catalog.Summary) error {
	if !wanted {
		return nil
	}
	if _, err := ask(conn, request{Op: opPull, Device: device, Summary: own}); err != nil {
		return err
	}
	refused, err := c.host.receiveRecords(conn, device)
	return errors.Join(refused, err)
}

func (c *Client) pushIf(wanted bool, conn *wire.Conn, device crypto.DeviceID, theirs *catalog.Summary) error {
	if !wanted {
		return nil
	}
	if err := wire.Send(conn, request{Op: opPush, Device: device}); err != nil {
		return err
	}
	if err := c.host.sendRecords(conn, device, *theirs); err != nil {
		return err
	}
	r, err := receiveReply(conn)
	*theirs = r.Summary
	return err
}

// FetchCatalogs is FetchCatalog for several devices. One that fails stops no other.
func (c *Client) FetchCatalogs(ctx context.Context, host crypto.DeviceID, devices []crypto.DeviceID) error {
	failed, err := c.eachCatalog(ctx, host, slices.Values(devices), false)
	return errors.Join(append(slices.Collect(maps.Values(failed)), err)...)
}

// Summary asks a host how much it has of a device's catalog.
func (c *Client) Summary(ctx context.Context, host, device crypto.DeviceID) (catalog.Summary, error) {
	r, err := c.call(ctx, host, request{Op: opSummary, Device: device})
	return r.Summary, err
}

// ReadCatalog has a host send every record that it has of a device, and stores those that
// are new here. The host finds a damaged one by reading it, and counts it as missing from
// then on. After a broken connection, visit may be given a record again.
func (c *Client) ReadCatalog(ctx context.Context, host, device crypto.DeviceID, visit func(*catalog.Record)) error {
	return c.exchange(ctx, host, func(conn *wire.Conn) error {
		if _, err := ask(conn, request{Op: opPull, Device: device}); err != nil {
			return err
		}
		for range maxRecords {
			encoded, err := conn.ReceiveBytes(catalog.MaxRecordSize)
			if len(encoded) == 0 {
				return err
			}
			r, err := c.host.addRecord(device, encoded)
			if err != nil {
				return err
			}
			visit(r)
		}
		return errTooManyRecords
	})
}

// SyncCatalogs syncs several devices' catalogs, and returns why each that failed did.
// The error is for a host that no longer answers: one bad catalog stops no other.
func (c *Client) SyncCatalogs(ctx context.Context, host crypto.DeviceID, devices iter.Seq[crypto.DeviceID]) (failed map[crypto.DeviceID]error, err error) {
	return c.eachCatalog(ctx, host, devices, true)
}

func (c *Client) eachCatalog(ctx context.Context, host crypto.DeviceID, devices iter.Seq[crypto.DeviceID], give bool) (failed map[crypto.DeviceID]error, err error) {
	failed = map[crypto.DeviceID]error{}
	for device := range devices {
		_, err := c.syncCatalog(ctx, host, device, give)
		if err == nil {
			continue
		}
		if os.IsTimeout(err) || errors.Is(err, wire.ErrOffline) {
			return nil, err
		}
		if _, infoErr := c.Info(ctx, host); infoErr != nil {
			return nil, err
		}
		failed[device] = err
	}
	return failed, nil
}

// Claimants yields each device that the notes name, once.
func Claimants(notes []space.Note) iter.Seq[crypto.DeviceID] {
	named := map[crypto.DeviceID]bool{}
	for _, n := range notes {
		for _, claim := range n.Claims {
			named[claim.Device] = true
		}
	}
	return maps.Keys(named)
}

// SyncClaimants is SyncCatalogs for every device that the notes name. Claims travel with
// their records, so this comes before a chunk is copied or handed over.
func (c *Client) SyncClaimants(ctx context.Context, host crypto.DeviceID, notes []space.Note) (failed map[crypto.DeviceID]error, err error) {
	return c.SyncCatalogs(ctx, host, Claimants(notes))
}

// FailureOf returns why a chunk's claims cannot travel, given the catalogs that could
// not be synced, or nil if they can.
func FailureOf(n space.Note, failed map[crypto.DeviceID]error) error {
	for _, claim := range n.Claims {
		if err := failed[claim.Device]; err != nil {
			return err
		}
	}
	return nil
}
