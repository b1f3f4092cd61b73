package message

import (
	"errors"
	"math"
	"reflect"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"pgregory.net/rapid"
)

func TestCheckRefusesWhatBreaksALimit(t *testing.T) {
	call := func(change func(*Call)) Message {
		c := Call{Phase: Muster, Size: 1, Copies: 1}
		change(&c)
		return Message{Kind: KindCall, Call: &c}
	}
	if m := call(func(*Call) {}); m.Check() != nil {
		t.Fatal(m.Check())
	}
	for name, m := range map[string]Message{
		"no kind":            {},
		"unknown kind":       {Kind: KindBusy + 1},
		"part of a prefix":   {Kind: KindRound, Chunks: make(Prefixes, 7)},
		"too many chunks":    {Kind: KindRound, Chunks: make(Prefixes, prefixBytes*(MaxChunks+1))},
		"too many names":     {Kind: KindAnswer, Names: &Names{Peers: make([]byte, peerBytes*(MaxNames+1))}},
		"no walk":            {Kind: KindLanded},
		"endless walk":       {Kind: KindWalk, Walk: &Walk{Left: MaxSteps + 1}},
		"no call":            {Kind: KindCall},
		"unknown phase":      call(func(c *Call) { c.Phase = End + 1 }),
		"no peers":           call(func(c *Call) { c.Size = 0 }),
		"no copies":          call(func(c *Call) { c.Copies = 0 }),
		"a backwards slice":  call(func(c *Call) { c.First = 1 }),
		"no deposits":        {Kind: KindVouch},
		"too many deposits":  {Kind: KindVouch, Vouch: &Vouch{Deposits: make([]Deposit, MaxDeposits+1)}},
		"too many proofs":    {Kind: KindAnswer, Vouch: &Vouch{Proofs: make([]Proof, MaxDeposits+1)}},
		"too much of claims": {Kind: KindVouch, Vouch: &Vouch{Deposits: []Deposit{{Claims: make([]byte, MaxClaimBytes+1)}}}},
	} {
		if err := m.Check(); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestTheLargestMessagesFitAndSurviveCBOR(t *testing.T) {
	deposits := make([]Deposit, MaxDeposits)
	for i := range deposits {
		deposits[i].Claims = make([]byte, MaxClaimBytes/MaxDeposits)
	}
	names := &Names{Peers: make([]byte, MaxNames*peerBytes), Pairs: make([]byte, MaxNames*6)}
	for _, m := range []Message{
		{Kind: KindHint, Election: math.MaxUint64, Chunks: make(Prefixes, MaxChunks*prefixBytes), Names: names},
		{Kind: KindVouch, Vouch: &Vouch{Nonce: Nonce{1}, Deposits: deposits}},
		{Kind: KindCall, Call: &Call{Phase: End, Size: MaxSize, Copies: MaxCopies, Totals: Totals{Freed: 1}}},
	} {
		encoded, err := cbor.Marshal(m)
		var decoded Message
		if err := errors.Join(err, m.Check(), cbor.Unmarshal(encoded, &decoded)); err != nil {
			t.Fatal(err)
		}
		if len(encoded) > MaxBytes || !reflect.DeepEqual(m, decoded) {
			t.Errorf("kind %d: %d bytes, or changed on the way", m.Kind, len(encoded))
		}
	}
}

func TestPrefixesAndNamesReadBackAsWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var chunks Prefixes
		var namer Namer
		want := map[int][]Name{}
		for i := range rapid.IntRange(0, 300).Draw(t, "chunks") {
			prefix, claims := Prefix(rapid.Uint64Max(1<<47-1).Draw(t, "prefix")), rapid.Bool().Draw(t, "claims")
			chunks = chunks.Append(prefix, claims)
			if p, c := chunks.At(i); p != prefix || c != claims {
				t.Fatalf("wrote %x %t, read %x %t", prefix, claims, p, c)
			}
			for range rapid.IntRange(0, 2).Draw(t, "names") {
				name := Name{Peer(rapid.Uint64().Draw(t, "peer")), claims}
				namer.Add(i, name)
				want[i] = append(want[i], name)
			}
		}
		got := map[int][]Name{}
		for i, name := range namer.Names().All(chunks.Len()) {
			got[i] = append(got[i], name)
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("wrote %v, read %v", want, got)
		}
	})
}

func TestNamesNeverPointOutsideTheRequest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		bytes := rapid.SliceOf(rapid.Byte())
		names, chunks := Names{bytes.Draw(t, "peers"), bytes.Draw(t, "pairs")}, rapid.IntRange(0, 5).Draw(t, "chunks")
		for i := range names.All(chunks) {
			if i < 0 || i >= chunks {
				t.Fatalf("chunk %d of %d", i, chunks)
			}
		}
	})
}
