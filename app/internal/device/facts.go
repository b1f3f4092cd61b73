package device

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/settings"
	"kith/app/internal/verdict"
	"kith/app/internal/wording"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

// A judge gathers the facts about a device, and gets the verdict on them.
type judge struct {
	home     home.Dir
	keys     *crypto.Device
	settings func() *settings.Settings
	serving  bool
	catalogs *catalog.Store
	private  *space.Private
	public   *space.Public
	node     *p2p.Node
	swarm    swarm.Node

	journal     *recorder
	members     *directory
	retirements *retirements
	history     *histories
	saved       *savedSettings
	inherited   *inheritedFolders
	folders     *Folders
	hosting     *Hosting
}

// An assessment is the verdict on a device, with what it was made from.
type assessment struct {
	verdict.Judgement
	facts   verdict.Facts
	census  p2p.Census
	sites   int // The fewest at which anything has a copy.
	folders []api.Folder
	words   wording.Status
}

// assess is the only way to a verdict. It uses no network. failures, which may be nil, say why hosts
// refused chunks in the last pass.
func (j *judge) assess(failures map[crypto.DeviceID]error) (a assessment, err error) {
	g := gatherer{judge: j}
	census, siteCensus, err := j.swarm.CensusBySite()
	if err != nil {
		return a, err
	}
	g.census, g.siteCensus = census.(p2p.Census), siteCensus
	if g.catalog, err = j.history.local(); err != nil {
		return a, err
	}
	if g.configured, err = j.folders.List(); err != nil {
		return a, err
	}
	inherited, err := j.saved.inherited()
	if err != nil {
		return a, err
	}
	if g.unrestored, err = j.inherited.unrestored(); err != nil {
		return a, err
	}
	g.kept, g.remembered = inherited.WithPathsNow(keptBy(g.catalog, j.keys.ID())), j.journal.Read()
	if a.facts, err = g.gather(failures); err != nil {
		return a, err
	}
	a.Judgement, a.census, a.folders = verdict.Judge(a.facts), g.census, g.configured
	a.sites = g.siteCensus.Least
	for i, reason := range a.Reasons {
		a.Reasons[i] = *wording.Filled(reason)
	}
	a.words = wording.OfVerdict(a.Verdict, a.Reasons, a.copies(), j.serving)
	return a, nil
}

func (a assessment) copies() api.Copies {
	c := a.census
	return api.Copies{Wanted: c.Wanted, Least: c.Least, Online: c.Online, Survives: c.Survives, SpareHosts: a.SpareHosts,
		Sites: a.sites, OffSite: a.facts.Snapshots > 0 && a.facts.Sites.Other && !a.facts.Sites.Lacking && !a.facts.Copies.Rebuilding,
		Chunks: append([]int64{}, c.ByCopies...)}
}

// A gatherer collects the facts for one verdict. It decides nothing.
type gatherer struct {
	*judge
	census     p2p.Census
	siteCensus swarm.SiteCensus
	catalog    catalog.History
	kept       []catalog.Snapshot // By this device, oldest first, with their folders' paths on this machine.
	unrestored []api.Reason
	configured []api.Folder
	remembered journal.Contents
}

func (g gatherer) gather(failures map[crypto.DeviceID]error) (verdict.Facts, error) {
	c := g.census
	f := verdict.Facts{
		Revoked:        g.node.Revoked(),
		Snapshots:      len(g.kept),
		OtherDevices:   len(g.node.OwnDevices()) - 1,
		OtherSnapshots: len(live(g.catalog)) - len(g.kept),
		OtherMembers:   max(len(g.members.active())-1, 0),
		Copies: verdict.Copies{Wanted: c.Wanted, Hosts: c.Hosts, Least: c.Least, Elsewhere: c.Elsewhere, Online: c.Online,
			Survives: c.Survives, Complete: g.siteCensus.Counted, Missing: c.Missing.Chunks},
		Losses:   g.remembered.Guard.Losses(g.kept, time.Now()),
		BadDrill: g.remembered.Drills.Bad,
	}
	if len(g.kept) > 0 {
		f.LastBackup = g.kept[len(g.kept)-1].Time()
	}
	f.Folders, f.Skipped, f.Postponed = g.folderFacts()
	var partialErr, handoffErr, machineErr error
	f.HandedOver, handoffErr = g.handedOver()
	f.Copies.Rebuilding, partialErr = g.private.Partial()
	hosts, hostsErr := g.swarm.Hosts()
	f.Hosts = g.hostFacts(hosts, failures)
	f.Sites = g.siteFacts(hosts)
	f.Machine, machineErr = g.machineFacts()
	return f, errors.Join(partialErr, hostsErr, handoffErr, machineErr)
}

func (g gatherer) hostFacts(hosts []swarm.Host, failures map[crypto.DeviceID]error) (facts []verdict.Host) {
	online := g.members.online()
	for _, h := range hosts {
		if h.Expected || h.Doubt != swarm.NoDoubt {
			facts = append(facts, verdict.Host{Name: api.Text(g.members.nameOf(h.Device)), Met: h.Met,
				Online:    slices.Contains(online, h.Device) && !errors.Is(failures[h.Device], p2p.ErrOffline), // One that hangs is still connected.
				Unmounted: h.Doubt == swarm.Unmounted, LostCopy: h.Doubt == swarm.LostCopy,
				Full: slices.Contains(g.remembered.Full, h.Device.String()), Failure: cause.Of(failures[h.Device])})
		}
	}
	return facts
}

// folderFacts covers the configured folders, those of the last backup, and those that were
// taken over. It also counts the paths that the newest snapshots of the first two skipped, or
// left for the next part of a long backup.
func (g gatherer) folderFacts() (folders []verdict.Folder, skipped, postponed int64) {
	newest := map[string]catalog.Snapshot{}
	var paths []string // In the order in which they were first saved.
	for _, s := range g.kept {
		for _, path := range api.Strings(api.Texts(s.Paths)) {
			if _, seen := newest[path]; !seen {
				paths = append(paths, path)
			}
			newest[path] = s
		}
	}
	current := map[catalog.RecordID]int64{} // How many paths each snapshot skipped.
	for _, f := range g.configured {
		facts := verdict.Folder{Path: f.Path, LastBackup: f.LastBackup, Configured: true, Scheduled: !f.NextBackup.IsZero(),
			Overdue: f.Overdue, Failure: f.FailureCause, Held: f.Held}
		if s, saved := newest[string(f.Path)]; saved && f.Held == nil && (s.Device == g.keys.ID() || !f.LastBackup.IsZero()) {
			facts.Empty, current[s.ID] = g.isEmpty(s, string(f.Path)), s.Skipped
		}
		folders = append(folders, facts)
	}
	for _, why := range g.unrestored {
		if !slices.ContainsFunc(folders, func(f verdict.Folder) bool { return f.Path == why.Path }) {
			folders = append(folders, verdict.Folder{Path: why.Path, Held: &why})
		}
	}
	for _, path := range paths {
		s := newest[path]
		facts := verdict.Folder{Path: api.Text(path), LastBackup: s.Time()}
		switch {
		case slices.ContainsFunc(folders, func(f verdict.Folder) bool { return f.Path == facts.Path }):
			continue
		case g.isUnattended(s, path):
			facts.LeftBy = api.Text(cmp.Or(s.Machine, g.members.nameOf(s.Device)))
		case s.ID == g.kept[len(g.kept)-1].ID && !g.remembered.Guard.Folder(path).Accepted:
			facts.Empty, current[s.ID] = g.isEmpty(s, path), s.Skipped
		default:
			continue
		}
		folders = append(folders, facts)
	}
	for id, paths := range current {
		later := g.remembered.Parts[id.String()]
		skipped += paths - later
		postponed += later
	}
	return folders, skipped, postponed
}

func (g gatherer) isEmpty(s catalog.Snapshot, path string) bool {
	known := g.remembered.Guard.Folder(path)
	return (known.Empty || s.Files == 0) && !known.Accepted
}

// isUnattended reports whether a folder's newest snapshot was made by a device that is gone, and
// this device does not back the folder up in its place. The folder may have been restored to
// anywhere, so backing up one of the same name counts, as does backing up a folder above it.
func (g gatherer) isUnattended(newest catalog.Snapshot, path string) bool {
	present := func(m p2p.Member) bool { return m.Device == newest.Device && m.Standing != p2p.Retired }
	if slices.ContainsFunc(g.node.Members(), present) || g.remembered.Guard.Folder(path).Accepted {
		return false
	}
	name := restoredName(path, newest, g.kept)
	backsUp := func(source string) bool { return within(path, source) || strings.HasSuffix(slashed(source), name) }
	if slices.ContainsFunc(g.configured, func(f api.Folder) bool { return backsUp(string(f.Path)) }) {
		return false
	}
	later := g.kept[slices.Index(idsOf(g.kept), newest.ID)+1:]
	return !slices.ContainsFunc(later, func(s catalog.Snapshot) bool {
		return s.Device == g.keys.ID() && slices.ContainsFunc(api.Strings(api.Texts(s.Paths)), backsUp)
	})
}

// slashed gives a path one kind of separator, and one in front. Another operating system may have written it.
func slashed(path string) string {
	return "/" + strings.TrimPrefix(strings.ReplaceAll(path, `\`, "/"), "/")
}

// restoredName returns the end of a folder's path by which a restore names it: its base
// name, and as many of the folders above as tell it from its device's other folders.
func restoredName(path string, of catalog.Snapshot, kept []catalog.Snapshot) string {
	path = slashed(path)
	start := strings.LastIndexByte(path, '/')
	for _, s := range kept {
		for _, other := range s.Paths {
			other := slashed(string(other))
			for s.Device == of.Device && other != path && start > 0 && strings.HasSuffix(other, path[start:]) {
				start = strings.LastIndexByte(path[:start], '/')
			}
		}
	}
	return path[start:]
}

func (g gatherer) machineFacts() (verdict.Machine, error) {
	config := g.settings()
	_, phraseErr := os.Stat(g.home.Path(phraseFile))
	m := verdict.Machine{
		Enclosed:          g.node.Enclosed(),
		PhraseUnconfirmed: phraseErr == nil,
		Cloned:            g.catalogs.Cloned(),
		Paused:            g.remembered.IsPaused(),
		CatalogDamaged:    slices.Contains(g.catalog.Incomplete, g.keys.ID()),
		StoppedServing:    !g.serving && config.Public != 0 && hasHosted(g.journal, g.public) && !g.node.Alone(),
		NotHosting:        cause.Of(g.public.Ready()),
		BackupFailure:     failureCause(g.remembered.Failures[""]),
		Reminders:         g.recoveryReminders(),
	}
	used, usageErr := g.public.Usage()
	if config.Public != settings.Unlimited {
		m.OverLimit = used.Bytes - config.Public
	}
	awaited, hostsErr := g.retirements.awaitedHosts()
	m.AwaitedHosts = api.Texts(g.members.namesOf(awaited))

	members := g.node.Members()
	claims, claimsErr := g.hosting.claimsOfOthers()
	for device, bytes := range claims {
		if !slices.ContainsFunc(members, func(m p2p.Member) bool { return m.Device == device }) {
			m.OldSwarmBytes += bytes
			m.OldSwarmDevices++
		}
	}
	return m, errors.Join(usageErr, hostsErr, claimsErr)
}

// failureCause also reads a failure that the first release remembered, which has only its message.
func failureCause(failure api.Error) *api.Reason {
	if failure.Message == "" {
		return nil
	}
	return cause.Of(&failure)
}

// pushResult gives the verdict at the end of a pass, with what was sent and which hosts failed.
func (j *judge) pushResult(pass *p2p.Pass) (api.PushResult, error) {
	failures := pass.Failures()
	a, err := j.assess(failures)
	sent, _ := pass.Progress()
	result := api.PushResult{SentBytes: sent, Copies: a.census.Least, WantedCopies: a.census.Wanted, Short: a.Short,
		Verdict: a.Verdict, Reasons: a.Reasons, Summary: a.words.Summary, Advice: a.words.Advice}
	for _, m := range j.node.Members() {
		if why := cause.Of(failures[m.Device]); why != nil && (m.Offered > 0 || a.census.ByHost[m.Device].Chunks > 0) {
			result.Hosts = append(result.Hosts, api.HostProblem{Name: api.Text(m.Name), Device: m.Device.String(), Reason: why.Text, Cause: why})
		}
	}
	return result, err
}
