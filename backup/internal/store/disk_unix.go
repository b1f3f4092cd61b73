//go:build unix

package store

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Full reports whether err means that the disk or the user's quota is full.
func Full(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// Unreadable reports whether err means that the disk has lost a file's bytes.
func Unreadable(err error) bool { return errors.Is(err, unix.EIO) || errors.Is(err, unix.EBADMSG) }
