package mesh

import "golang.org/x/sys/windows"

// errRefused is the error of a dial to a machine on whose port nothing listens.
const errRefused = windows.WSAECONNREFUSED
