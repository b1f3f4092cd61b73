package device

import (
	"sync"

	"kith/internal/backupext"
	"kith/internal/swarm"
)

// Jobs are what can be asked of a device. Each is safe for concurrent use.
type Jobs struct {
	Folders    *Folders
	Hosting    *Hosting
	Drills     *Drills
	Sender     *Sender
	Backups    *Backups
	Browser    *Browser
	Restorer   *Restorer
	Checker    *Checker
	Forgetter  *Forgetter
	Membership *Membership
	Replacer   *Replacer
	Elections  *Elections
	Leaver     *Leaver
	Doctor     *Doctor
	Monitor    *Monitor
}

// newJobs gives each job what it needs. Each part depends only on those above it.
func newJobs(d *Device, c Config) (j Jobs) {
	swarmNode := swarm.Of(d.Node)
	turns := &turns{turn: make(chan struct{}, 1)}
	// deciding is held by whatever changes which snapshots are kept, or releases chunks, so that none
	// acts on a list that another is changing. A backup takes it only after it has saved its snapshot.
	deciding := new(sync.Mutex)

	members := &directory{keys: d.keys, node: d.Node}
	network := &connector{settings: d.Settings, serving: d.serving, node: d.Node}
	retirements := &retirements{swarm: swarmNode, journal: d.journal, members: members}
	history := &histories{keys: d.keys, catalogs: d.catalogs, node: d.Node, members: members, network: network, retirements: retirements}
	saved := &savedSettings{keys: d.keys, settings: d.Settings, catalogs: backupext.CatalogsOf(d.catalogs), here: c.Machine}
	inherited := &inheritedFolders{keys: d.keys, settings: d.Settings, edit: c.Edit, journal: d.journal, members: members, history: history, saved: saved}
	contents := &contents{keys: d.keys, settings: d.Settings, node: d.Node, history: history, saved: saved}
	swarmNode.SetContents(contents)
	ledger := &ledger{keys: d.keys, catalogs: d.catalogs, private: d.private, node: d.Node, deciding: deciding, history: history}
	releaser := &releaser{keys: d.keys, settings: d.Settings, catalogs: d.catalogs, private: d.private, node: d.Node, deciding: deciding,
		journal: d.journal, members: members, network: network, retirements: retirements, history: history}
	takeovers := &takeovers{keys: d.keys, private: d.private, deciding: deciding,
		journal: d.journal, members: members, retirements: retirements, history: history, saved: saved, ledger: ledger, releaser: releaser}
	passes := &passes{log: d.log, catalogs: d.catalogs, node: d.Node, turns: turns,
		network: network, retirements: retirements, ledger: ledger, takeovers: takeovers}
	retainer := &retainer{keys: d.keys, settings: d.Settings, private: d.private, node: d.Node, swarm: swarmNode,
		journal: d.journal, history: history, saved: saved, inherited: inherited}
	j.Folders = &Folders{keys: d.keys, settings: d.Settings, journal: d.journal, history: history, saved: saved, inherited: inherited}
	j.Hosting = &Hosting{home: d.home, keys: d.keys, catalogs: d.catalogs, public: d.public, node: d.Node,
		members: members, history: history}
	judge := &judge{home: d.home, keys: d.keys, settings: d.Settings, serving: d.serving,
		catalogs: d.catalogs, private: d.private, public: d.public, node: d.Node, swarm: swarmNode,
		journal: d.journal, members: members, retirements: retirements, history: history, saved: saved, inherited: inherited,
		folders: j.Folders, hosting: j.Hosting}
	j.Drills = &Drills{keys: d.keys, serving: d.serving, private: d.private, node: d.Node, swarm: swarmNode, turns: turns,
		journal: d.journal, members: members, network: network, history: history, passes: passes}
	j.Sender = &Sender{settings: d.Settings, private: d.private, node: d.Node, swarm: swarmNode,
		journal: d.journal, saved: saved, passes: passes, judge: judge, drills: j.Drills}
	j.Backups = &Backups{firstPart: firstPart, folders: j.Folders, home: d.home, keys: d.keys, settings: d.Settings, catalogs: d.catalogs, private: d.private, node: d.Node, deciding: deciding,
		journal: d.journal, history: history, saved: saved, inherited: inherited,
		releaser: releaser, passes: passes, contents: contents, retainer: retainer, judge: judge, drills: j.Drills, sender: j.Sender}
	j.Browser = &Browser{node: d.Node, history: history, saved: saved}
	j.Restorer = &Restorer{home: d.home, keys: d.keys, settings: d.Settings, serving: d.serving, node: d.Node,
		journal: d.journal, members: members, history: history, saved: saved, inherited: inherited, passes: passes}
	j.Checker = &Checker{keys: d.keys, node: d.Node,
		journal: d.journal, members: members, history: history, ledger: ledger, passes: passes, hosting: j.Hosting, judge: judge, sender: j.Sender}
	j.Forgetter = &Forgetter{home: d.home, keys: d.keys, settings: d.Settings, private: d.private, node: d.Node, deciding: deciding,
		journal: d.journal, members: members, retirements: retirements, history: history, ledger: ledger, releaser: releaser,
		inherited: inherited, passes: passes, retainer: retainer, judge: judge, sender: j.Sender}
	j.Membership = &Membership{home: d.home, keys: d.keys, settings: d.Settings, serving: d.serving,
		private: d.private, public: d.public, node: d.Node, swarm: swarmNode,
		journal: d.journal, members: members, network: network, retirements: retirements, history: history,
		takeovers: takeovers, passes: passes, sender: j.Sender}
	j.Replacer = &Replacer{keys: d.keys, node: d.Node,
		members: members, history: history, saved: saved, inherited: inherited, folders: j.Folders, membership: j.Membership}
	j.Elections = &Elections{node: d.Node, journal: d.journal, members: members}
	j.Leaver = &Leaver{home: d.home, keys: d.keys, private: d.private, public: d.public, node: d.Node, keepAll: d.keepAll,
		network: network, history: history, ledger: ledger, hosting: j.Hosting}
	j.Doctor = &Doctor{settings: d.Settings, serving: d.serving, node: d.Node, reacher: swarmNode.Reacher(), members: members, network: network}
	j.Monitor = &Monitor{keys: d.keys, settings: d.Settings, serving: d.serving, private: d.private, public: d.public, node: d.Node,
		journal: d.journal, passes: passes, hosting: j.Hosting, judge: judge, restorer: j.Restorer, membership: j.Membership, elections: j.Elections}
	return j
}
