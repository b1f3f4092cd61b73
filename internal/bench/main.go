//go:build linux

// Command bench measures kith beside whichever of restic, rest-server, kopia and
// borg are on the PATH, and prints the tables of docs/internals/performance.md. Every program
// runs as a process of its own, and talks only to loopback.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// A bench is one run of the benchmark.
type bench struct {
	kith       string // the program
	dir        string // for scratch files
	tree, file string
	releases   []string // of the tree, oldest first
	rounds     int
	many       int // files in the largest tree, and chunks on the largest host

	comparisons comparisons
	findings    []finding
}

type part struct {
	name string
	run  func(*bench, context.Context) error
}

// parts start with those that other work on the machine cannot disturb.
var parts = []part{
	{"releases", (*bench).storeReleases},
	{"sharing", (*bench).secondOwner},
	{"speed", (*bench).compare},
	{"hosts", (*bench).threeHosts},
	{"scale", (*bench).scale},
}

func main() {
	log.SetFlags(log.Ltime)
	var b bench
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	flag.StringVar(&b.tree, "tree", "", "a `folder` of source code (required)")
	flag.StringVar(&b.file, "file", "", "a large `file` (default 2 GiB of random bytes)")
	flag.Func("earlier", "a `folder` with an earlier release of the tree; repeat it, oldest first", func(path string) error {
		b.releases = append(b.releases, path)
		return nil
	})
	flag.IntVar(&b.rounds, "rounds", 3, "how often each program does each timed job")
	flag.IntVar(&b.many, "many", 1_000_000, "files in the largest tree, and chunks on the largest host")
	flag.StringVar(&b.kith, "kith", "", "the kith `program` (default one built from this module)")
	parent := flag.String("dir", os.TempDir(), "a `folder` on the disk to measure, with 40 GB free")
	chosen := flag.String("parts", strings.Join(names, ","), "which parts to run")
	flag.Parse()
	wanted := strings.Split(*chosen, ",")
	if b.tree == "" || b.rounds < 1 || b.many < 10 || slices.ContainsFunc(wanted, func(name string) bool { return !slices.Contains(names, name) }) {
		flag.Usage()
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := b.run(ctx, *parent, wanted)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// run prints what it has measured even if a part fails.
func (b *bench) run(ctx context.Context, parent string, wanted []string) (err error) {
	if b.dir, err = os.MkdirTemp(parent, "kith-bench"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()
	if err := b.prepare(ctx); err != nil {
		return err
	}
	b.printVersions(ctx, os.Stdout)
	for _, p := range parts {
		if slices.Contains(wanted, p.name) && ctx.Err() == nil {
			if failure := p.run(b, ctx); failure != nil {
				log.Printf("%s failed: %v", p.name, failure)
				err = errors.Join(err, fmt.Errorf("%s: %w", p.name, failure))
			}
		}
	}
	b.comparisons.print(os.Stdout)
	printFindings(os.Stdout, b.findings)
	return err
}

// prepare makes what the flags did not give.
func (b *bench) prepare(ctx context.Context) (err error) {
	if b.kith == "" {
		b.kith = filepath.Join(b.dir, "kith")
		build := command{args: []string{"go", "build", "-o", b.kith, "kith/app/kith"}, env: append(os.Environ(), "CGO_ENABLED=0")}
		if _, err := build.run(ctx); err != nil {
			return err
		}
	}
	if b.file == "" {
		b.file = filepath.Join(b.dir, "random")
		if err := writeRandom(b.file, 2<<30); err != nil {
			return err
		}
	}
	paths := []*string{&b.kith, &b.dir, &b.tree, &b.file}
	for i := range b.releases {
		paths = append(paths, &b.releases[i])
	}
	for _, path := range paths {
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	return nil
}

// inScratch runs work in an empty folder, and then removes that.
func (b *bench) inScratch(work func(dir string) error) error {
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return err
	}
	return errors.Join(work(dir), os.RemoveAll(dir))
}

// setAside keeps a folder of many files until the run ends. For a minute after
// files are deleted, ext4 without a journal is slow to make new ones.
func (b *bench) setAside(folder string) error {
	aside, err := os.MkdirTemp(b.dir, "aside")
	if err != nil {
		return err
	}
	return os.Rename(folder, filepath.Join(aside, "folder"))
}
