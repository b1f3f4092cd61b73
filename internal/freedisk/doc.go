// Package freedisk asks the operating system how full a disk is.
package freedisk
