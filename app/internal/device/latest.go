package device

import (
	"path/filepath"
	"slices"

	"kith/app/api"
	"kith/backup/catalog"
)

// noteWhatLatestLacks names the sources that "latest" does not have, with the newest
// snapshot that does. Folders on different schedules have different snapshots, and
// someone who has lost a machine must not take one of them for everything.
func (r *Restorer) noteWhatLatestLacks(latest catalog.Snapshot, report Reporter) {
	const most = 10
	history, err := r.history.local()
	if err != nil { // The restore may still succeed.
		return
	}
	inherited, _ := r.saved.inherited() // Without it, an inherited folder is named under its old path too.
	covered, noted := api.Strings(api.Texts(inherited.WithPathsNow([]catalog.Snapshot{latest})[0].Paths)), 0
	for _, s := range slices.Backward(inherited.WithPathsNow(live(history))) {
		lacking := slices.DeleteFunc(api.Strings(api.Texts(s.Paths)), func(path string) bool {
			return slices.ContainsFunc(covered, func(source string) bool { return within(path, source) })
		})
		if len(lacking) == 0 {
			continue
		}
		noted++
		if noted > most {
			report.tell(api.Reason{Code: api.ReasonLatestLacksMore})
			return
		}
		covered = append(covered, lacking...)
		report.tell(api.Reason{Code: api.ReasonLatestLacks, Names: api.Texts(lacking), Snapshot: s.ID.String()})
	}
}

func within(path, folder string) bool {
	rest, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(rest)
}
