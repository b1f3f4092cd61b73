// Package mount shows snapshots as a read-only file system, by way of the local API.
package mount
