package formattest

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/devices"
)

var release = flag.String("sample.write", "", "add a sample to testdata, named after this `release`")

const (
	// source is recorded in the snapshots, and so says nothing of the machine.
	source = "/tmp/kith-sample"
	// firstPort is below those that kith and the systems pick.
	firstPort = 15484
)

func TestWriteSample(t *testing.T) {
	if *release == "" {
		t.Skip("it is run once for each release, with -sample.write")
	}
	path := filepath.Join("testdata", *release+sampleSuffix)
	if _, err := os.Stat(path); err == nil {
		t.Fatalf("%s is there already, and a sample is never replaced: name another release", path)
	}
	must.Do(os.Mkdir(source, 0o755))
	defer os.RemoveAll(source)

	s := &swarm{t: t, dir: t.TempDir()}
	s.takePorts()
	setup := func(name, public string, port int) api.Setup {
		return api.Setup{Name: name, Public: public, Listen: []string{fmt.Sprint("/ip4/127.0.0.1/tcp/", port)}}
	}
	first, second, laptop := s.open(hosts[0], true), s.open(hosts[1], true), s.open(owner, false)
	devices.Do(first, api.Init, api.InitRequest{Setup: setup(hosts[0], "1 GB", firstPort), Copies: len(hosts)})
	invitation := api.Text(devices.Do(first, api.Invite, api.InviteRequest{Uses: 2}).Invite)
	devices.Do(second, api.Join, api.JoinRequest{Setup: setup(hosts[1], "1 GB", firstPort+1), Invite: invitation})
	s.Phrase = devices.Do(laptop, api.Join, api.JoinRequest{Setup: setup(owner, "0", 0), Invite: invitation}).Phrase
	for _, m := range []*devices.Device{first, second, laptop} {
		devices.Do(m, api.SetSetting, api.Setting{Key: "min_free", Value: "10 MB"})
		devices.Do(m, api.ConfirmPhrase, api.ConfirmRequest{})
	}
	s.takeSnapshots(laptop)
	laptop.Stop()
	devices.Do(first, api.Elect, api.ElectRequest{})
	second.Stop()
	devices.Do(first, api.Check, api.CheckRequest{Repair: true}) // It notes that its fellow is away.
	first.Stop()
	rig.Write(t, filepath.Join(s.dir, manifestFile), must.Get(json.MarshalIndent(s.manifest, "", "\t")))
	must.Do(os.WriteFile(path, pack(s.dir), 0o644))
}

func (s *swarm) takeSnapshots(m *devices.Device) {
	take := func(taken snapshot) {
		dir := filepath.Join(source, taken.Folder)
		result := devices.Do(m, api.Backup, api.BackupRequest{Paths: []api.Text{api.Text(dir)}, Unshared: taken.Unshared})
		if result.Copies != len(hosts) {
			s.t.Fatalf("%+v", result)
		}
		if taken.ID, taken.Tree = result.Snapshot, describe(dir); taken.Forgotten {
			devices.Do(m, api.Forget, api.ForgetRequest{Snapshots: []string{taken.ID}})
		}
		s.Snapshots = append(s.Snapshots, taken)
	}
	makePhotos(s.t, filepath.Join(source, "photos"))
	take(snapshot{Folder: "photos"})
	rig.Write(s.t, filepath.Join(source, "photos", "added later.txt"), rig.Noise(1, 900))
	take(snapshot{Folder: "photos"})
	rig.Write(s.t, filepath.Join(source, "letters", "short.txt"), rig.Noise(2, 900))
	rig.Write(s.t, filepath.Join(source, "letters", "long.txt"), repeating(3, 100<<10))
	take(snapshot{Folder: "letters", Unshared: true})
	rig.Write(s.t, filepath.Join(source, "drafts", "draft.txt"), rig.Noise(4, 900))
	take(snapshot{Folder: "drafts", Forgotten: true})
}

func makePhotos(t *testing.T, dir string) {
	in := func(name string) string { return filepath.Join(dir, name) }
	for i := range 40 {
		rig.Write(t, in(fmt.Sprintf("small/%d/%02d.txt", i%3, i)), rig.Noise(byte(100+i), 10*i))
	}
	for i, name := range []string{"new\nline", "not \xff\xfe UTF-8", "caf\u00e9", "cafe\u0301", "Case", "case", " -*?\\ "} {
		rig.Write(t, in("names/"+name), rig.Noise(byte(200+i), 50))
	}
	rig.Write(t, in("incompressible.jpg"), rig.Noise(5, 66<<10))
	rig.Write(t, in("several chunks.raw"), repeating(6, 9<<20))
	rig.Write(t, in("sparse.img"), rig.Noise(7, 5000))
	long := time.Date(1961, 4, 12, 6, 7, 0, 123456789, time.UTC)
	must.Do(errors.Join(os.Truncate(in("sparse.img"), 3<<20), os.Mkdir(in("empty"), 0o750),
		os.Symlink("incompressible.jpg", in("link")), os.Symlink("../nowhere", in("dangling")),
		os.Link(in("small/1/01.txt"), in("second name.txt")), os.Chmod(in("small/2/02.txt"), 0o755),
		os.Chtimes(in("incompressible.jpg"), long, long)))

}

// repeating returns content that compresses well, and is never the same for long.
func repeating(seed byte, size int) (content []byte) {
	for block := rig.Noise(seed, 2000); len(content) < size; {
		content = append(fmt.Appendf(content, "%d", len(content)), block...)
	}
	return content[:size]
}

// pack keeps no owners or times, nor what a home makes again.
func pack(dir string) []byte {
	var packed bytes.Buffer
	compressor := must.Get(zstd.NewWriter(&packed, zstd.WithEncoderLevel(zstd.SpeedBestCompression)))
	archive := tar.NewWriter(compressor)
	must.Do(fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || path == "." || entry.Name() == "reserve":
			return err
		case entry.Name() == "run":
			return fs.SkipDir
		case entry.IsDir():
			return archive.WriteHeader(&tar.Header{Name: path, Typeflag: tar.TypeDir, Mode: 0o700})
		}
		content := must.Get(os.ReadFile(filepath.Join(dir, path)))
		must.Do(archive.WriteHeader(&tar.Header{Name: path, Size: int64(len(content)), Mode: 0o600}))
		_, err = archive.Write(content)
		return err
	}))

	must.Do(errors.Join(archive.Close(), compressor.Close()))
	return packed.Bytes()
}
