// Command kith backs up to the spare disks of people you trust.
package main

import (
	"os"

	"kith/app/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
