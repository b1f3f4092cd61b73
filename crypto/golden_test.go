package crypto

import (
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite testdata/golden.txt, which breaks the stored format")

// TestGoldenVectors pins every derivation. If only the "prose" and "zeros" lines
// move, the compressor has drifted: old chunks still open, but machines on
// different releases stop sharing them, so keep the compressor's old version.
func TestGoldenVectors(t *testing.T) {
	var got strings.Builder
	line := func(name string, value []byte) { fmt.Fprintf(&got, "%s: %x\n", name, value) }
	hash := func(name string, value [32]byte) { line(name, value[:]) }

	owner := testPhrase().Owner()
	fmt.Fprintf(&got, "phrase: %s\n", testPhrase().Words())
	hash("owner ID", owner.ID())
	hash("owner secret", owner.secret)
	line("device file, seed 02 00..", owner.device(Secret{2}).Marshal())

	secret := Secret{1}
	sealer := NewSealer(secret)
	hash("commitment, secret 01 00..", secret.Commitment())
	hash("record cipher key", subkey(secret, "record cipher"))
	hash("fingerprint of kith", sealer.Fingerprint([]byte("kith")))
	line("cuts", must(io.ReadAll(io.LimitReader(sealer.Cuts(), 48))))
	small := sealer.Prepare([]byte("kith")).Seal()
	line("sealed kith", small.Bytes())
	hash("its proof, nonce 03 00..", small.Prove([32]byte{3}))
	for _, n := range []int{0, 300, 70000, 1 << 20, MaxPlain} {
		for i, plain := range [][]byte{noise(n), prose(n), make([]byte, n)} {
			p := sealer.Prepare(plain)
			chunk, key := p.Seal(), p.Key()
			fmt.Fprintf(&got, "%s %d: size %d key %x id %s\n", []string{"noise", "prose", "zeros"}[i], n, chunk.Size(), key[:], chunk.ID())
		}
	}

	const path = "testdata/golden.txt"
	if *update {
		if err := os.WriteFile(path, []byte(got.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want := string(must(os.ReadFile(path))); got.String() != want {
		t.Errorf("got:\n%s\nwant:\n%s", &got, want)
	}
}
