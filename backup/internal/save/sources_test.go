package save

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"kith/backup/internal/listing"
)

func TestNoSourceLandsOnOrInAnother(t *testing.T) {
	origin := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "a~", "root"}), 0, 3),
		func(names []string) string { return "/" + strings.Join(names, "/") })
	origins := rapid.SliceOfNDistinct(origin, 1, 8, rapid.ID)
	for seed := range 500 {
		var sources []*source
		for _, origin := range origins.Example(seed) {
			sources = append(sources, &source{Source: listing.Source{Origin: origin}})
		}
		nameSources(sources)
		for _, a := range sources {
			for _, b := range sources {
				if a != b && (a.Path == b.Path || listing.Inside(a.Path, b.Path)) {
					t.Fatalf("%q lands at %q, and %q at %q", a.Origin, a.Path, b.Origin, b.Path)
				}
			}
		}
	}
}
