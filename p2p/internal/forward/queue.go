package forward

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"kith/backup/durable"
	"kith/crypto"
	"kith/p2p/internal/statefile"
	"kith/p2p/internal/transfer"
)

const (
	// A queue takes this many orders in all, and half of them from one member. An order from
	// the local network has up to 16 MiB, so that is room for half a terabyte from each of two.
	// The sender of an order that is refused makes the copies itself.
	maxOrders = 1 << 16
	// orderLasts is how long an order waits for a host that stays away. Healing then decides afresh.
	orderLasts = 30 * 24 * time.Hour
)

// An orderFile is what is left to do of one order.
type orderFile struct {
	Order transfer.Order  `cbor:"1,keyasint"`
	From  crypto.DeviceID `cbor:"2,keyasint"`
	Taken int64           `cbor:"3,keyasint"` // In Unix seconds.
}

// A ticket is what the queue keeps in memory of an order.
type ticket struct {
	number         uint64 // It names the file, and grows with each order.
	from, claimant crypto.DeviceID
	rank           uint64
	taken          time.Time
	bytes          int64 // Of its chunks.
	copies         int   // That it asks for.
	targets        []crypto.DeviceID
	busy           bool
}

// A queue keeps the orders that a host has taken, a file for each. Losing one loses no
// chunk: its copies are then made by the claimant or by healing.
type queue struct {
	dir   string
	limit int

	mu      sync.Mutex
	last    uint64
	tickets map[uint64]*ticket
	// placed counts the orders by sender, and served says when each claimant last had a turn.
	placed map[crypto.DeviceID]int
	served map[crypto.DeviceID]uint64
	turns  uint64
}

func newQueue(dir string) *queue {
	return &queue{dir: dir, limit: maxOrders, tickets: map[uint64]*ticket{}, placed: map[crypto.DeviceID]int{}, served: map[crypto.DeviceID]uint64{}}
}

// load reads the orders. It deletes the files that cannot be read, but leaves those of a later release.
func (q *queue) load() {
	q.mu.Lock()
	defer q.mu.Unlock()
	clear(q.tickets)
	clear(q.placed)
	files, _ := os.ReadDir(q.dir) // There is no folder before the first order.
	for _, file := range files {
		number, nameErr := strconv.ParseUint(file.Name(), 10, 63)
		order, err := statefile.Read[orderFile](filepath.Join(q.dir, file.Name()))
		if nameErr == nil {
			q.last = max(q.last, number)
		}
		if nameErr == nil && err == nil {
			q.tickets[number] = newTicket(number, order)
			q.placed[order.From]++
		} else if !errors.Is(err, crypto.ErrNewerFormat) {
			_ = os.Remove(filepath.Join(q.dir, file.Name()))
		}
	}
}

func newTicket(number uint64, file orderFile) *ticket {
	t := &ticket{number: number, from: file.From, claimant: file.Order.Claimant, rank: file.Order.Rank, taken: time.Unix(file.Taken, 0)}
	for _, item := range file.Order.Items {
		t.bytes += item.Size
		t.copies += len(item.To)
		t.targets = addNew(t.targets, item.To)
	}
	return t
}

func addNew(hosts, more []crypto.DeviceID) []crypto.DeviceID {
	for _, host := range more {
		if !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

func (t *ticket) isFor(hosts []crypto.DeviceID) bool {
	return slices.ContainsFunc(t.targets, func(target crypto.DeviceID) bool { return slices.Contains(hosts, target) })
}

func (q *queue) path(number uint64) string { return filepath.Join(q.dir, fmt.Sprintf("%012d", number)) }

// add returns once the order is on the disk.
func (q *queue) add(from crypto.DeviceID, order transfer.Order) error {
	q.mu.Lock()
	total := 0
	for _, n := range q.placed {
		total += n
	}
	if total >= q.limit || q.placed[from] >= q.limit/2 {
		q.mu.Unlock()
		return transfer.ErrFull
	}
	q.placed[from]++
	q.last++
	number := q.last
	q.mu.Unlock()

	file := orderFile{order, from, time.Now().Unix()}
	err := durable.MkdirAll(q.dir)
	if err == nil {
		err = statefile.Write(q.path(number), file)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if err != nil {
		q.placed[from]--
		return err
	}
	q.tickets[number] = newTicket(number, file)
	return nil
}

// next takes out an order that has something for a host within reach, or that has lasted too
// long, or returns nil. Claimants take turns, and each one's highest rank goes first, so
// that today's work does not wait behind last week's photos. The caller must call finish.
func (q *queue) next(reached []crypto.DeviceID) *ticket {
	q.mu.Lock()
	defer q.mu.Unlock()
	var best *ticket
	for _, t := range q.tickets {
		if t.busy || !t.isFor(reached) && !t.expired() {
			continue
		}
		if best == nil || cmp.Or(cmp.Compare(q.served[t.claimant], q.served[best.claimant]), t.claimant.Compare(best.claimant),
			cmp.Compare(best.rank, t.rank), cmp.Compare(t.number, best.number)) < 0 {
			best = t
		}
	}
	if best != nil {
		best.busy = true
		q.turns++
		q.served[best.claimant] = q.turns
	}
	return best
}

func (t *ticket) expired() bool { return time.Since(t.taken).Abs() > orderLasts }

func (q *queue) read(t *ticket) (orderFile, error) {
	return statefile.Read[orderFile](q.path(t.number))
}

// finish puts back what is left of an order. If the file cannot be changed, the order is
// given up all the same, so that it is not carried out over and over.
func (q *queue) finish(t *ticket, left orderFile) error {
	next := newTicket(t.number, left)
	var err error
	if next.copies > 0 && next.copies != t.copies {
		err = statefile.Write(q.path(t.number), left)
	}
	done := next.copies == 0 || err != nil
	if done {
		// If it comes back after a crash, its chunks are only offered again.
		if removeErr := os.Remove(q.path(t.number)); !errors.Is(removeErr, fs.ErrNotExist) {
			err = errors.Join(err, removeErr)
		}
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.tickets[t.number] = next
	if done {
		delete(q.tickets, t.number)
		q.placed[t.from]--
	}
	return err
}

// backlogs returns each claimant's backlog, given the hosts that are within reach, and the distant ones among them.
func (q *queue) backlogs(reached, distant []crypto.DeviceID) map[crypto.DeviceID]transfer.Backlog {
	q.mu.Lock()
	defer q.mu.Unlock()
	all := map[crypto.DeviceID]transfer.Backlog{}
	for _, t := range q.tickets {
		backlog := all[t.claimant]
		if t.isFor(reached) {
			backlog.Moving += t.bytes
		} else {
			backlog.Waiting += t.bytes
		}
		if t.isFor(distant) {
			backlog.Outbound += t.bytes
		}
		all[t.claimant] = backlog
	}
	return all
}

// targets returns the hosts that some order waits for.
func (q *queue) targets() (hosts []crypto.DeviceID) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, t := range q.tickets {
		hosts = addNew(hosts, t.targets)
	}
	return hosts
}
