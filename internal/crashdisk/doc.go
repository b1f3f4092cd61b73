// Package crashdisk is a file system for tests, which remembers every change made to it
// and can say what a crash at any moment might have left. It is behind the build tag crash.
//
// Each folder at its top is one machine's. A file's bytes and size last once that file
// is synced, and a name once its folder is. Nothing else is promised: not the order of
// changes, nor that a rename between two folders happens in both or neither.
package crashdisk
