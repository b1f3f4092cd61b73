package screen

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"testing"

	"kith/app/api"
)

// deletedFiles answers a search of all snapshots with its pages, and finds nothing in any one.
type deletedFiles [][]api.Entry

func (pages deletedFiles) Send(_ context.Context, _ string, request []byte, _ io.Reader, receive func(api.Frame) error) error {
	var find api.FindRequest
	err := json.Unmarshal(request, &find)
	for i := 0; i < len(pages) && err == nil && find.Snapshot == ""; i++ {
		var page []byte
		if page, err = json.Marshal(pages[i]); err == nil {
			err = receive(api.Frame{Result: page})
		}
	}
	return err
}

func TestASearchWithTooManyMatchesStillHasTheNewestVersions(t *testing.T) {
	var old []api.Entry
	for i := range mostFound + 1 {
		old = append(old, api.Entry{Path: api.Text(fmt.Sprint("report ", i)), Snapshot: "old"})
	}
	found, err := search(t.Context(), deletedFiles{old, {{Path: "report 0", Snapshot: "new"}}}, "report", "chosen", nil)
	if !errors.Is(err, errEnough) || len(found) != mostFound {
		t.Fatalf("found %d: %v", len(found), err)
	}
	if found[0].Snapshot != "new" {
		t.Errorf("found %+v", found[0])
	}
}
