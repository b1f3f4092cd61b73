package restore

import (
	"fmt"
	"strings"
	"sync"

	"kith/backup/internal/disk"
	"kith/internal/fault"
)

// A metadataLog counts the entries that lack each kind of metadata.
type metadataLog struct {
	// expected are the kinds that are not counted.
	expected disk.LostMetadata

	mu     sync.Mutex
	counts [len(metadataKinds)]int
}

const (
	lostDevice = disk.Times << 1 // a FIFO or device could not be made at all
	lostLink   = disk.Times << 2 // a hard link became a copy
)

var metadataKinds = [...]struct {
	lost  disk.LostMetadata
	words string
}{
	{disk.Owner, "owners"}, {disk.Attributes, "extended attributes or ACLs"}, {disk.Mode, "modes"},
	{disk.Times, "times"}, {lostDevice, "devices or FIFOs"}, {lostLink, "hard links, which became copies"},
}

func (l *metadataLog) add(lost disk.LostMetadata) {
	lost &^= l.expected
	if lost == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, kind := range metadataKinds {
		if lost&kind.lost != 0 {
			l.counts[i]++
		}
	}
}

func (l *metadataLog) summary() error {
	var parts []string
	for i, kind := range metadataKinds {
		if l.counts[i] > 0 {
			parts = append(parts, fmt.Sprintf("%s (%d)", kind.words, l.counts[i]))
		}
	}
	if len(parts) == 0 {
		return nil
	}
	return fault.Mark(fault.MetadataLost,
		fmt.Errorf("could not restore some %s: for those, restore as root, onto a disk that supports them", strings.Join(parts, ", ")))
}
