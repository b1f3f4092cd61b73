package restore

import (
	"context"
	"errors"
	"io/fs"
	"sync/atomic"

	"kith/backup/internal/browse"
	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/backup/internal/parallel"
	"kith/backup/internal/prefetch"
)

const (
	// A job is mostly a whole folder, since writers in one folder wait for its lock.
	jobTasks = 128
	jobBytes = 2 << 20
	// jobsAtOnce bounds the open folders, and lets tiny files run far enough ahead.
	jobsAtOnce = 512
)

// A job is entries of one folder, for one writer.
type job struct {
	folder *targetFolder
	tasks  []task
	bytes  int64
}

// A task is one entry that is not a folder.
type task struct {
	entry   *listing.Entry
	name    string
	replace bool  // what has the name is to be replaced
	compare bool  // what has the name is only to be compared, and nothing written
	resume  int64 // bytes that an interrupted restore has written

	// A file's content is the first of these that is set.
	linkTo *firstLink
	stream *pieceStream
	piece  *prefetch.Piece

	// linkFrom is set if later hard links wait for this file.
	linkFrom *firstLink
}

// A pieceStream carries a file that may be larger than the prefetcher's budget.
type pieceStream struct {
	pieces    chan prefetch.Piece
	err       error       // set before pieces is closed
	abandoned atomic.Bool // by the writer
}

// A firstLink is where the first of a file's hard links is restored.
type firstLink struct {
	folder *targetFolder
	name   string
	done   chan struct{}
	ok     bool
}

// A planner goes through the chosen entries, makes the folders, and hands all
// else to the writers with its content already on the way.
type planner struct {
	*restorer
	jobs    chan<- *job
	filling *job
	folders []*targetFolder // from the top down to the current one
	links   map[listing.LinkGroup]*firstLink
}

func (r *restorer) plan(ctx context.Context, chosen *browse.Choice, jobs chan<- *job) error {
	p := planner{restorer: r, jobs: jobs, folders: []*targetFolder{r.top}, links: map[listing.LinkGroup]*firstLink{}}
	r.fetcher.BeforeWait = func() error { return p.send(ctx) }
	err := r.scan(ctx, chosen, func(e *listing.Entry) error { return p.visit(ctx, e) },
		func(gap *listing.GapError) error {
			r.failed.Add(gap.Node.First, gap)
			return nil
		})
	if err == nil {
		err = p.send(ctx)
	}
	if err != nil {
		for _, f := range p.folders {
			f.stopped.Store(true)
		}
	}
	if p.filling != nil {
		p.filling.folder.stopped.Store(true)
		r.release(ctx, p.filling.folder)
	}
	p.leave(ctx, "")
	return err
}

// leave lets go of the folders that path is not inside, and returns the one that it is in.
func (p *planner) leave(ctx context.Context, path string) *targetFolder {
	for {
		f := p.folders[len(p.folders)-1]
		if listing.Inside(path, f.path) {
			return f
		}
		f.taken = nil
		p.folders = p.folders[:len(p.folders)-1]
		p.release(ctx, f)
	}
}

func (p *planner) visit(ctx context.Context, e *listing.Entry) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	in := p.leave(ctx, e.Path)
	name := p.nameOnDisk(in, e)
	if e.Kind != listing.Folder {
		defer p.fetcher.Pass(e)
		return p.planEntry(ctx, in, task{entry: e, name: name})
	}
	f := p.enter(in, name, e)
	p.folders = append(p.folders, f)
	p.trackVolume(f)
	if disk.Full(f.err) {
		return fullError(f.err)
	}
	if f.err != nil {
		p.failed.Add(e.Path, f.err)
	}
	return nil
}

func (p *planner) planEntry(ctx context.Context, in *targetFolder, t task) error {
	p.link(in, &t)
	present := false
	err := in.err
	if err == nil && !in.fresh {
		present, err = p.checkExisting(ctx, in, &t)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if p.options.Changed != nil && err == nil && !present && !t.compare {
		p.options.Changed(t.entry.Path, t.entry.Size)
	}
	if present {
		p.present.Add(1)
	}
	if err != nil || present || p.options.DryRun {
		p.meter.Bytes.Add(t.entry.Size)
		p.done(in, &t, err)
		t.linkFrom.finish(err)
		return nil
	}
	switch extents := t.entry.Extents; {
	case t.linkTo != nil || len(extents) == 0:
	case len(extents) == 1 && extents[0].Level == 0:
		piece, err := p.fetcher.Request(ctx, 0, extents[0])
		if err != nil {
			return err
		}
		t.piece = &piece
	default:
		return p.streamFile(ctx, in, t)
	}
	return p.add(ctx, in, t)
}

func (p *planner) link(in *targetFolder, t *task) {
	e := t.entry
	if !e.Is(listing.Linked) {
		return
	}
	group := e.LinkGroup()
	t.linkTo = p.links[group]
	if t.linkTo == nil {
		t.linkFrom = &firstLink{folder: in, name: t.name, done: make(chan struct{})}
		p.links[group] = t.linkFrom
	}
}

func (n *firstLink) finish(err error) {
	if n != nil {
		n.ok = err == nil
		close(n.done)
	}
}

// checkExisting decides what to do about whatever has the task's name.
func (p *planner) checkExisting(ctx context.Context, in *targetFolder, t *task) (present bool, err error) {
	var stat listing.Entry
	if err := in.Stat(t.name, &stat); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	verdict := p.compareOnDisk(ctx, in.Folder, t.name, &stat, t.entry)
	switch {
	case p.mayOverwrite(&stat):
		// A later hard link is right only if it is the same file as the first, which may yet
		// be replaced. So its writer decides.
		t.replace = true
		return verdict == same && sameMetadata(in.Folder, t.name, &stat, t.entry) && (t.linkTo == nil || p.options.DryRun), nil
	case verdict == different:
		return false, ErrDiffers
	}
	t.compare = true
	t.linkTo = nil
	return verdict == same, nil
}

func (p *planner) streamFile(ctx context.Context, in *targetFolder, t task) error {
	if !in.fresh && !t.compare {
		t.resume = p.resumable(ctx, in.Folder, ScratchName(p.head, t.name), t.entry)
	}
	stream := &pieceStream{pieces: make(chan prefetch.Piece, 256)}
	defer close(stream.pieces)
	t.stream = stream
	stream.err = errors.Join(p.add(ctx, in, t), p.send(ctx))
	if stream.err != nil {
		return ctx.Err()
	}
	stream.err = p.snapshot.Listings.Extents(ctx, t.entry.Extents, func(offset int64, x listing.Extent) error {
		switch {
		case stream.abandoned.Load():
			return fs.ErrClosed
		case offset+x.Length <= t.resume:
			return listing.SkipList
		case x.Level > 0:
			return nil
		}
		piece, err := p.fetcher.Request(ctx, offset, x)
		if err != nil {
			return err
		}
		return parallel.Send(ctx, stream.pieces, piece)
	})
	return ctx.Err()
}

func (p *planner) add(ctx context.Context, in *targetFolder, t task) error {
	if p.filling != nil && p.filling.folder != in {
		if err := p.send(ctx); err != nil {
			return err
		}
	}
	if p.filling == nil {
		p.filling = &job{folder: in.hold()}
	}
	j := p.filling
	j.tasks = append(j.tasks, t)
	j.bytes += t.entry.Size
	if len(j.tasks) == jobTasks || j.bytes >= jobBytes {
		return p.send(ctx)
	}
	return nil
}

func (p *planner) send(ctx context.Context) error {
	if p.filling == nil {
		return nil
	}
	err := parallel.Send(ctx, p.jobs, p.filling)
	if err == nil {
		p.filling = nil
	}
	return err
}
