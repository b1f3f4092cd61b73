//go:build !linux && !darwin

package mount

import (
	"context"
	"errors"

	"kith/app/api"
)

// Serve fails, as this system has no FUSE.
func Serve(context.Context, api.Transport, string, func(), func(error)) error {
	return errors.New("this system has no FUSE: use `kith ls`, `kith dump` and `kith restore --include` instead")
}
