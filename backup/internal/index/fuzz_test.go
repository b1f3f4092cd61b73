package index

import "testing"

// FuzzRecords stores any bytes in place of a chunk's record and a file's. Only the
// records that were written may give a hit.
func FuzzRecords(f *testing.F) {
	fingerprint, want := file(3)
	bundle := &chunkRecord{want.Ref, want.ChunkSize}
	f.Add(bundle.encode(), fileRecord{bundle, want.Offset}.encode(fingerprint))
	f.Fuzz(func(t *testing.T, chunkValue, fileValue []byte) {
		x := Open(t.TempDir() + "/index.db")
		defer x.Close(false)
		x.db.bolt.NoSync = true
		x.db.put(chunkBucket, []string{string(want.Ref.Key[:len(shortKey{})])}, func([]byte) []byte { return chunkValue })
		x.db.put(fileBucket, []string{string(fingerprint[:])}, func([]byte) []byte { return fileValue })
		intact := string(chunkValue) == string(bundle.encode()) && string(fileValue) == string(fileRecord{bundle, want.Offset}.encode(fingerprint))
		if got, hit := x.File(fingerprint, want.Length); hit != intact || hit && got != want {
			t.Fatalf("got %+v, %t", got, hit)
		}
	})
}
