//go:build unix

package device

import (
	"context"
	"strings"
	"testing"
	"time"
)

func TestAHookThatHangsIsStopped(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	err := runHook(ctx, "before", "sleep 3600 & sleep 3600", "photos", "")
	if err == nil || !strings.Contains(err.Error(), "the before command of photos failed: it was stopped after") {
		t.Errorf("got %v", err)
	}
}
