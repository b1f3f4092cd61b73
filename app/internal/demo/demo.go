// Package demo tells kith's whole story with real peers on loopback. Every figure
// in it is measured, and a step that does not come out as told is an error.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"kith/app/api"
)

const (
	copies = 3
	// burns is the site of the first owner, and of four of the hosts.
	burns = "home"
)

// Figures are what the demo measured.
type Figures struct {
	Files int64 `json:"files"`
	Bytes int64 `json:"bytes"`
	// SharedChunks are those that both owners stored. These are their copies on the hosts' disks.
	SharedChunks int   `json:"shared_chunks"`
	CopiesBefore int   `json:"copies_before"`
	CopiesAfter  int   `json:"copies_after"`
	PrunedCopies int64 `json:"pruned_copies"`
	FreedBytes   int64 `json:"freed_bytes"`
	// ComparedFiles came back, and were found identical.
	ComparedFiles int64   `json:"compared_files"`
	Seconds       float64 `json:"seconds"`
}

type demo struct {
	Figures
	*swarm
	story         io.Writer
	source        string
	first, second *peer
	hosts         []*peer
	phrase        string
	shared        []string
}

// Run backs up source, or files of its own making if that is "", and narrates to story.
func Run(ctx context.Context, source string, story io.Writer) (_ Figures, err error) {
	if _, err := os.Stat(source); source != "" && err != nil {
		return Figures{}, fmt.Errorf("name a file or folder to try it on, or none: %w", err)
	}
	start := time.Now()
	dir, err := os.MkdirTemp("", "kith-demo-")
	if err != nil {
		return Figures{}, err
	}
	d := &demo{swarm: &swarm{ctx: ctx, dir: dir}, story: story, source: source}
	defer func() { err = errors.Join(err, d.stopAll(), removeAll(dir)) }()
	if source == "" {
		d.source = filepath.Join(dir, "photos")
		if err := makeSample(d.source); err != nil {
			return Figures{}, err
		}
	}
	for i, step := range []struct {
		title string
		play  func() error
	}{
		{"Two owners and six hosts, in two homes, form a swarm", d.form},
		{"Both owners back up the same files, while different hosts are off", d.backUp},
		{"An election prunes the surplus", d.elect},
		{"The first owner's home burns down", d.destroy},
		{"The recovery phrase brings the files back", d.recover},
	} {
		fmt.Fprintf(story, "%d. %s\n", i+1, step.title)
		if err := step.play(); err != nil {
			return d.Figures, err
		}
		fmt.Fprintln(story)
	}
	d.Seconds = time.Since(start).Seconds()
	fmt.Fprintf(story, "That took %.1f s, and leaves nothing behind. For your own files: kith backup DIR\n", d.Seconds)
	return d.Figures, nil
}

func (d *demo) tell(format string, args ...any) { fmt.Fprintf(d.story, "   "+format+"\n", args...) }

func size(bytes int64) string { return humanize.Bytes(uint64(bytes)) }

func (d *demo) form() (err error) {
	if d.first, err = d.add("owner-1"); err != nil {
		return err
	}
	founded, err := api.Init.Call(d.ctx, d.first, api.InitRequest{Setup: d.first.setup("0", burns), Copies: copies})
	if err != nil {
		return err
	}
	d.phrase = founded.Phrase
	names := []string{"owner-2", "host-1", "host-2", "host-3", "host-4", "host-5", "host-6"}
	invitation, err := api.Invite.Call(d.ctx, d.first, api.InviteRequest{Uses: len(names)})
	if err != nil {
		return err
	}
	var joined api.SetupResult
	for i, name := range names {
		p, err := d.add(name)
		if err != nil {
			return err
		}
		public, site := "0", burns
		if i%3 == 0 { // The second owner, and the last host of each three.
			site = "friend"
		}
		if i > 0 {
			public, d.hosts = "unlimited", append(d.hosts, p)
		} else {
			d.second = p
		}
		if joined, err = api.Join.Call(d.ctx, p, api.JoinRequest{Setup: p.setup(public, site), Invite: api.Text(invitation.Invite)}); err != nil {
			return err
		}
	}
	d.tell("%d real peers are running on loopback. The swarm keeps %d copies of everything.", joined.Members, copies)
	d.tell("%s are in one home, and the others at a friend's.", namesOf(d.atSite(burns)))
	return nil
}

func (d *demo) backUp() error {
	for i, owner := range []*peer{d.first, d.second} {
		on, off := d.hosts[3*i:][:3], d.hosts[3-3*i:][:3]
		if err := errors.Join(stop(off...), d.start(on...)); err != nil {
			return err
		}
		start := time.Now()
		result, err := api.Backup.Call(d.ctx, owner, api.BackupRequest{Paths: []api.Text{api.Text(d.source)}, Exclude: d.ownFolder()})
		if err != nil {
			return err
		}
		if result.Copies != copies {
			return fmt.Errorf("the backup of %s did not get its copies: %s %s", owner.name, result.Summary, result.Advice)
		}
		d.Files, d.Bytes = result.Files, result.Bytes
		d.tell("%s backs up %s (%s) in %.1f s, sending %s to %s.", owner.name, english.Plural(int(result.Files), "file", ""), size(result.Bytes),
			time.Since(start).Seconds(), size(result.SentBytes), namesOf(on))
		if result.Skipped > 0 {
			d.tell("%d paths could not be read, and are left out.", result.Skipped)
		}
	}
	return d.start(d.hosts...)
}

func (d *demo) elect() error {
	before, bytesBefore, err := countCopies(d.hosts)
	if err != nil {
		return err
	}
	for chunk, n := range before {
		if n > copies {
			d.shared, d.CopiesBefore = append(d.shared, chunk), max(d.CopiesBefore, n)
		}
	}
	d.SharedChunks = len(d.shared)
	d.tell("All hosts are back. Equal files were sealed into equal chunks, so %d chunks have %d copies on their disks.", d.SharedChunks, d.CopiesBefore)
	election, err := api.Elect.Call(d.ctx, d.hosts[0], api.ElectRequest{})
	if err != nil {
		return err
	}
	d.PrunedCopies, d.FreedBytes = election.PrunedCopies, election.FreedBytes
	after, bytesAfter, err := countCopies(d.hosts)
	if err != nil {
		return err
	}
	for chunk := range before {
		d.CopiesAfter = after[chunk]
		if d.CopiesAfter != copies {
			return fmt.Errorf("the election left chunk %.16s with %d copies", chunk, d.CopiesAfter)
		}
	}
	d.tell("It prunes %d copies with %s messages. Each loser first has %d winners prove their copies.", d.PrunedCopies, humanize.Comma(election.Messages), copies)
	d.tell("Every chunk now has %d copies, and the hosts hold %s instead of %s.", d.CopiesAfter, size(bytesAfter), size(bytesBefore))
	return nil
}

func (d *demo) destroy() error {
	status, err := api.GetStatus.Call(d.ctx, d.first, api.None{})
	if err != nil {
		return err
	}
	if !status.Copies.OffSite {
		return fmt.Errorf("not everything has a copy at the friend's: %s %s", status.Summary, status.Advice)
	}
	d.tell("Before the fire, %s says: %s", d.first.name, status.Summary)
	lost := d.atSite(burns)
	if err := stop(lost...); err != nil {
		return err
	}
	for _, p := range lost {
		if err := removeAll(p.home); err != nil {
			return err
		}
	}
	d.hosts = slices.DeleteFunc(d.hosts, func(p *peer) bool { return p.site == burns })
	left, _, err := countCopies(d.hosts)
	least := copies
	for _, n := range left {
		least = min(least, n)
	}
	d.tell("The disks of %s are wiped. The scarcest chunks are down to %d of their %d copies.", namesOf(lost), least, copies)
	return err
}

func (d *demo) recover() error {
	status, err := api.GetStatus.Call(d.ctx, d.hosts[len(d.hosts)-1], api.None{})
	if err != nil {
		return err
	}
	machine, err := d.add("new-machine")
	if err != nil {
		return err
	}
	recovered, err := api.Recover.Call(d.ctx, machine, api.RecoverRequest{Setup: machine.setup("0", "hotel"), Phrase: api.Text(d.phrase), Peers: status.Addresses})
	if err != nil {
		return err
	}
	d.tell("A new machine has only the 24 words and the address of %s. It finds %d snapshot.", status.Name, recovered.Snapshots)
	start, target := time.Now(), filepath.Join(d.dir, "restored")
	restored, err := api.Restore.Call(d.ctx, machine, api.RestoreRequest{Snapshot: "latest", Target: api.Text(target)})
	if err != nil {
		return err
	}
	if restored.Failed > 0 {
		return fmt.Errorf("%s was not restored: %s", restored.Problems[0].Path, restored.Problems[0].Reason)
	}
	d.tell("It restores %s (%s) in %.1f s.", english.Plural(int(restored.Files), "file", ""), size(restored.Bytes), time.Since(start).Seconds())
	if d.ComparedFiles, err = compare(d.source, target); err != nil {
		return err
	}
	if d.ComparedFiles != d.Files {
		return fmt.Errorf("%d files were backed up, and %d came back", d.Files, d.ComparedFiles)
	}
	d.tell("All %s are identical to the originals, in content, mode and time.", humanize.Comma(d.ComparedFiles))
	return nil
}

func namesOf(peers []*peer) string {
	names := make([]string, len(peers))
	for i, p := range peers {
		names[i] = p.name
	}
	return english.WordSeries(names, "and")
}

// ownFolder returns the pattern that leaves out the demo's folder, in case the source holds it.
func (d *demo) ownFolder() []api.Text { return []api.Text{api.Text(filepath.Base(d.dir) + "/")} }
