package settings

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"kith/app/api"
)

func FuzzUnits(f *testing.F) {
	for _, seed := range []string{"1.5 TB", "20GiB", "1h 30m", "2 weeks", "2M, 08:00-18:00 500K/s; 23:00–6:30 unlimited", "8 EiB"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := parseSize(text); err == nil && n < 0 {
			t.Fatalf("%q is %d bytes", text, n)
		}
		if d, err := parseDuration(text); err == nil && (d < 0 || d > longest) {
			t.Fatalf("%q is %v", text, d)
		}
		usual, hours, _ := parseLimit([]string{text})
		for _, h := range hours {
			if h.From < 0 || h.From >= 24*time.Hour || h.To > 24*time.Hour || h.From == h.To || h.Rate != 0 && h.Rate < 1000 {
				t.Fatalf("%q has %+v", text, h)
			}
		}
		if usual != 0 && usual < 1000 {
			t.Fatalf("%q is %d bytes a second", text, usual)
		}
	})
}

// FuzzSchedule checks that no schedule has backups follow each other without a pause.
func FuzzSchedule(f *testing.F) {
	for _, seed := range []string{"every 6h", "@daily", "*/15 2-4 1,29 feb mon-fri", "TZ=UTC 30 2 * * *", "@every 1h1ns"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		last := time.Date(2026, 3, 28, 2, 30, 0, 0, time.UTC)
		if s, err := parseSchedule(text); err == nil && s.Text != "manual" && s.Next(last, last).Sub(last) < time.Second {
			t.Fatalf("after %v, %q is due at %v", last, text, s.Next(last, last))
		}
	})
}

// FuzzEdit checks that whatever an edit accepts reads back, and disturbs nothing else.
func FuzzEdit(f *testing.F) {
	f.Add(uint8(0), "attic\"\n[[folder]]\\")
	f.Add(uint8(1), "5 GB")
	f.Fuzz(func(t *testing.T, which uint8, value string) {
		file := File{text: heading + "[[folder]]\npath = '~/kept'\n"}
		edited, err := file.Set(keys[int(which)%len(keys)].name, value)
		if err == nil {
			if s, err := edited.Parse(); err != nil || len(s.Folders) != 1 {
				t.Fatalf("%q: %v", edited.text, err)
			}
		}
		kept, _ := parsePath("~/kept")
		if edited, err = file.PutFolder(api.Folder{Path: api.Text(kept + "2"), Exclude: []string{value}, Before: value}); err == nil {
			if s, err := edited.Parse(); err != nil || len(s.Folders) != 2 || s.Folders[1].Options.Before != value || !slices.Equal(s.Folders[1].Options.Exclude, []string{value}) {
				t.Fatalf("%q: %v", edited.text, err)
			}
		}
	})
}

func TestDeeplyNestedSettingsAreRefused(t *testing.T) {
	for _, opening := range []string{"[", "{a="} {
		for _, depth := range []int{maxBrackets, 1 << 20} {
			if _, err := (File{text: fmt.Sprintln("listen =", strings.Repeat(opening, depth))}).Parse(); err == nil {
				t.Errorf("%d of %q were accepted", depth, opening)
			}
		}
	}
}
