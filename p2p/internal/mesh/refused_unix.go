//go:build !windows

package mesh

import "syscall"

// errRefused is the error of a dial to a machine on whose port nothing listens.
const errRefused = syscall.ECONNREFUSED
