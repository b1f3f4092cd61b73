package wire

import (
	"context"
	"errors"
	"fmt"

	"kith/crypto"
)

// ErrOffline means that no stream could be opened, because the member did not answer.
var ErrOffline = errors.New("it is offline or out of reach")

// ErrHung is the ErrOffline of a member that has stopped answering, and may still be connected.
var ErrHung = fmt.Errorf("%w", ErrOffline)

// A Handler serves one stream from a member. The stream is closed when it
// returns nil and reset otherwise. ctx ends when the device shuts down.
type Handler func(ctx context.Context, from crypto.DeviceID, conn *Conn) error
