// Package fanout does the same work with many devices at once.
package fanout

import (
	"sync"

	"kith/crypto"
)

// atOnce bounds the devices that one call of Each works with, and so its dials.
const atOnce = 64

// Each calls do for the devices, many at once, and returns in the same order
// those for which it succeeded.
func Each(devices []crypto.DeviceID, do func(crypto.DeviceID) error) []crypto.DeviceID {
	var group sync.WaitGroup
	slots := make(chan struct{}, atOnce)
	errs := make([]error, len(devices))
	for i, device := range devices {
		slots <- struct{}{}
		group.Go(func() {
			defer func() { <-slots }()
			errs[i] = do(device)
		})
	}
	group.Wait()
	var succeeded []crypto.DeviceID
	for i, device := range devices {
		if errs[i] == nil {
			succeeded = append(succeeded, device)
		}
	}
	return succeeded
}
