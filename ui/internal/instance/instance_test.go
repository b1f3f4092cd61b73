package instance

import (
	"errors"
	"sync/atomic"
	"testing"
)

func TestASecondStartRaisesTheFirstUnlessItIsHidden(t *testing.T) {
	home := t.TempDir()
	first, err := Become(home, true)
	if err != nil {
		t.Fatal(err)
	}
	var raised atomic.Int32
	first.OnKnock(func() { raised.Add(1) })
	for _, raise := range []bool{false, true} {
		if _, err := Become(home, raise); !errors.Is(err, ErrRunning) {
			t.Errorf("got %v", err)
		}
	}
	if first.Close(); raised.Load() != 1 {
		t.Errorf("raised %d times", raised.Load())
	}
	next, err := Become(home, true)
	if err != nil {
		t.Fatalf("after the first has ended: %v", err)
	}
	next.Close()
}
