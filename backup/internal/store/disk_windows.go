package store

import (
	"errors"

	"golang.org/x/sys/windows"
)

// Full reports whether err means that the disk or the user's quota is full.
func Full(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}

// Unreadable reports whether err means that the disk has lost a file's bytes.
func Unreadable(err error) bool {
	return errors.Is(err, windows.ERROR_CRC) || errors.Is(err, windows.ERROR_FILE_CORRUPT)
}
