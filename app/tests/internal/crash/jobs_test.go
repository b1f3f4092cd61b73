//go:build crash

package crash

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
)

// chunkSize is just too large to be bundled.
const chunkSize = 65 << 10

var (
	oneHost    = []string{host1}
	twoHosts   = []string{host1, host2}
	threeHosts = []string{host1, host2, host3}
)

var jobs = []job{
	{"init", nil, 1, []string{owner}, initJob},
	{"join", oneHost, 1, []string{owner}, joinJob},
	{"recover", oneHost, 1, []string{owner}, recoverJob},
	{"alone", nil, 1, []string{owner}, backupJob},
	{"backup", twoHosts, 2, []string{owner, host1}, backupJob},
	{"push", oneHost, 1, oneHost, pushJob},
	{"evict", oneHost, 1, []string{owner, host1}, evictJob},
	{"handover", threeHosts, 2, []string{host1, host3}, handoverJob},
	{"elect", threeHosts, 3, threeHosts, electJob},
	{"repair", twoHosts, 2, []string{owner, host1}, repairJob},
	{"rebuild", oneHost, 1, []string{owner, host1}, rebuildJob},
	{"forget", oneHost, 1, []string{owner, host1}, forgetJob},
	{"overwrite", nil, 1, []string{"target"}, overwriteJob},
}

// setUp is the steps of init or join, and of confirming the phrase. A user who missed
// the phrase asks for it.
func setUp(s *swarm, call func(*swarm, api.Setup) (api.SetupResult, error)) steps {
	must.Do(os.Mkdir(s.path(owner), 0o700))
	s.phrase = ""
	setup := api.Setup{Name: owner, Public: "0", Listen: []string{newAddress()}}
	return steps{run: func(s *swarm) error {
		state, err := try(s, owner, api.GetState, api.None{})
		if err == nil && !state.SetUp {
			var result api.SetupResult
			result, err = call(s, setup)
			s.phrase = result.Phrase
		}
		if err != nil {
			return err
		}
		stored, err := try(s, owner, api.GetPhrase, api.None{})
		if err != nil {
			return err
		}
		if !stored.Confirmed {
			s.phrase = stored.Phrase
		}
		if status, err := try(s, owner, api.GetStatus, api.None{}); err != nil {
			return err
		} else if status.Name != owner {
			return errors.New("the device is set up without the settings that were asked for")
		}
		_, err = try(s, owner, api.ConfirmPhrase, api.ConfirmRequest{})
		return err
	}}
}

func initJob(s *swarm) steps {
	return setUp(s, func(s *swarm, setup api.Setup) (api.SetupResult, error) {
		return try(s, owner, api.Init, api.InitRequest{Setup: setup})
	})
}

func joinJob(s *swarm) steps {
	s.configure(host1)
	do(s, host1, api.Init, api.InitRequest{})
	invitation := do(s, host1, api.Invite, api.InviteRequest{Uses: 1}).Invite
	return setUp(s, func(s *swarm, setup api.Setup) (api.SetupResult, error) {
		return try(s, owner, api.Join, api.JoinRequest{Setup: setup, Invite: api.Text(invitation)})
	})
}

// recoverJob gives a home that has backups a new key.
func recoverJob(s *swarm) steps {
	s.form()
	s.mustBackUp(photos(s.t, chunkSize, 1))
	return steps{run: func(s *swarm) error {
		if _, err := try(s, owner, api.Recover, api.RecoverRequest{Phrase: api.Text(s.phrase), Peers: []string{string(s.invitation)}}); err != nil {
			return err
		}
		return s.repair(owner)
	}}
}

func backupJob(s *swarm) steps {
	s.form()
	s.mustBackUp(photos(s.t, chunkSize, 1))
	source := photos(s.t, chunkSize, 1, 2)
	return steps{run: func(s *swarm) error {
		_, err := s.backUp(source)
		return err
	}}
}

// pushJob sends a backup that was made while the host was off. Unlike a second backup, a
// second push writes nothing new, which would happen to sync what the first had not.
func pushJob(s *swarm) steps {
	s.form()
	s.close(host1)
	source := photos(s.t, chunkSize, 1)
	id, err := s.backUp(source)
	wantFailure(s.t, err, "lacks copies")
	return steps{run: func(s *swarm) error {
		result, err := try(s, owner, api.Push, api.None{})
		if err == nil && result.Copies < s.copies {
			err = fmt.Errorf("the backup lacks copies: %+v", result)
		} else if err == nil {
			s.snapshots[id] = snapshot{source, true}
		}
		return err
	}}
}

// evictJob is a first backup, of which the owner keeps nothing.
func evictJob(s *swarm) steps {
	s.form()
	s.set(owner, "private", "0")
	s.evicts = true
	source := photos(s.t, chunkSize, 1)
	return steps{run: func(s *swarm) error {
		if _, err := s.backUp(source); err != nil {
			return err
		}
		return s.holds(owner, 0)
	}}
}

// handoverJob has the first host copy all to the third, get its vouchers and delete.
func handoverJob(s *swarm) steps {
	s.form()
	s.close(host3)
	s.mustBackUp(photos(s.t, chunkSize, 1))
	must.Succeed(s.t, "starting the third host", s.serve())
	return steps{run: func(s *swarm) error {
		if _, err := try(s, host1, api.SetSetting, api.Setting{Key: "public", Value: "0"}); err != nil {
			return err
		}
		return errors.Join(s.repair(host1), s.holds(host1, 0))
	}}
}

// electJob prunes one copy of three.
func electJob(s *swarm) steps {
	s.form()
	s.mustBackUp(photos(s.t, chunkSize, 1, 2, 3))
	s.set(host1, "copies", "2")
	s.copies = 2
	wanted := int64(s.copies * len(s.chunks(owner, "private")))
	return steps{run: func(s *swarm) error {
		for range 10 { // An election is a matter of chance, and may leave some surplus.
			if _, err := try(s, host1, api.Elect, api.ElectRequest{}); err != nil {
				return err
			}
			var held int64
			for _, host := range s.hosts {
				status, err := try(s, host, api.GetStatus, api.None{})
				if held += status.Public.Chunks; err != nil {
					return err
				}
			}
			if held == wanted {
				return nil
			}
		}
		return errors.New("elections do not bring the chunks to their number of copies")
	}}
}

// repairJob mends a missing and a damaged chunk, on a host and on the owner.
func repairJob(s *swarm) steps {
	s.form()
	s.mustBackUp(photos(s.t, chunkSize, 1))
	s.stop()
	for machine, space := range map[string]string{owner: "private", host1: "public"} {
		files := s.chunks(machine, space)
		must.Do(os.Remove(files[0]))
		rig.Write(s.t, files[1], rig.Noise(0, int(must.Get(os.Stat(files[1])).Size())))
	}
	s.harmed = true
	return steps{run: func(s *swarm) error {
		if err := errors.Join(s.repair(host1), s.repair(owner)); err != nil {
			return err
		}
		// What the owner could not put back, it reads from the hosts.
		s.harmed, s.evicts = false, true
		return nil
	}}
}

// rebuildJob starts with no database anywhere.
func rebuildJob(s *swarm) steps {
	s.form()
	s.mustBackUp(photos(s.t, chunkSize, 1))
	s.stop()
	must.Do(errors.Join(os.Remove(s.path(owner, "private.db")), os.Remove(s.path(host1, "public.db"))))
	return steps{run: func(s *swarm) error { return errors.Join(s.repair(owner), s.repair(host1)) }}
}

// forgetJob drops one of two snapshots that share chunks, and has the space freed.
func forgetJob(s *swarm) steps {
	s.form()
	s.mustBackUp(photos(s.t, chunkSize, 1))
	needed := len(s.chunks(owner, "private"))
	dropped := s.mustBackUp(photos(s.t, chunkSize, 1, 2))
	delete(s.snapshots, dropped)
	return steps{run: func(s *swarm) error {
		listed, err := try(s, owner, api.Snapshots, api.SnapshotsRequest{})
		if err != nil {
			return err
		}
		request := api.ForgetRequest{Keep: api.Keep{Last: 9}} // Naming one that is gone is an error.
		if slices.ContainsFunc(listed, func(s api.Snapshot) bool { return s.ID == dropped }) {
			request = api.ForgetRequest{Snapshots: []string{dropped}}
		}
		if _, err := try(s, owner, api.Forget, request); err != nil {
			return err
		}
		s.forgotten = []string{dropped}
		return errors.Join(s.repair(host1), s.holds(owner, needed), s.holds(host1, needed))
	}}
}

// overwriteJob restores over other versions of the same files.
func overwriteJob(s *swarm) steps {
	s.form()
	source := photos(s.t, chunkSize, 1, 2)
	id, wanted, old := s.mustBackUp(source), contents(source), string(rig.Noise(9, 3000))
	for path := range wanted {
		rig.Write(s.t, s.path("target", "photos", path), []byte(old))
	}
	return steps{
		run: func(s *swarm) error {
			result, err := try(s, owner, api.Restore, api.RestoreRequest{Snapshot: id, Target: api.Text(s.path("target")), Overwrite: true})
			got := contents(s.path("target", "photos"))
			maps.DeleteFunc(got, func(path, _ string) bool { return wanted[path] == "" }) // Scratch files that could not be removed.
			if err == nil && result.Failed == 0 && !maps.Equal(got, wanted) {
				s.t.Fatalf("the restore reported no failure, and the files differ: %+v", result)
			} else if err == nil && result.Failed > 0 {
				err = fmt.Errorf("%+v", result.Problems)
			}
			return err
		},
		intact: func(s *swarm) {
			got := contents(s.path("target", "photos"))
			for path, content := range wanted {
				if got[path] != content && got[path] != old {
					s.t.Fatalf("%s is neither the old file nor the new", path)
				}
			}
		},
	}
}
