// go-fuse does not compile for 32-bit ARM.

//go:build (!linux || arm) && !darwin

package mount

import (
	"context"
	"fmt"
	"runtime"

	"kith/app/api"
)

// Serve fails, as this build has no FUSE.
func Serve(context.Context, api.Transport, string, func(), func(error)) error {
	return fmt.Errorf("kith cannot mount on %s/%s: use `kith ls`, `kith dump` and `kith restore --include` instead", runtime.GOOS, runtime.GOARCH)
}
