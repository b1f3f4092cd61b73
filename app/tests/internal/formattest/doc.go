// Package formattest holds this release to its stored formats: it must work with the
// homes that earlier releases wrote, and leave alone what a later one has written.
package formattest
