package dwelling

import (
	"slices"
	"time"
)

const (
	// rememberedDays of running decide which link is home. So a machine that has long been
	// in one place must run elsewhere on over half as many days to have moved.
	rememberedDays = 60
	// maxLinksADay bounds the diary of a laptop that goes from café to café.
	maxLinksADay = 8
)

// A Diary records on which links a machine has been. Its zero value is ready for use.
type Diary struct {
	Home uint64 `cbor:"1,keyasint,omitempty"`
	Days []Day  `cbor:"2,keyasint,omitempty"`
	// Lease is the one that the machine last had at home.
	Lease uint64 `cbor:"3,keyasint,omitempty"`
	// Visit is the link on which it last found members of another site, until it leaves that.
	Visit uint64 `cbor:"4,keyasint,omitempty"`
}

// A State says whether a machine is at home.
type State uint8

// The answers.
const (
	Away State = iota
	// ProbablyHome is for a machine that has its usual address, but from another router. Its
	// router may be new, or another home's may have granted the address that it asked for.
	ProbablyHome
	AtHome
)

// On says where a machine is that is on a link.
func (d *Diary) On(link Link) State {
	switch {
	case link.ID == d.Home:
		return AtHome
	case link.Lease == d.Lease:
		return ProbablyHome
	}
	return Away
}

// A Day is one on which the machine ran.
type Day struct {
	Number int64    `cbor:"1,keyasint"` // Since 1970.
	Links  []uint64 `cbor:"2,keyasint"`
}

// Note records that the machine is on a link now, and reports whether that changed the
// diary, and whether the machine has moved. The first link is home, until another has been
// seen on more days.
func (d *Diary) Note(link Link, now time.Time) (changed, moved bool) {
	changed = d.noteDay(link.ID, now)
	if d.Home == link.Lease && d.Home != link.ID { // Home's router has been heard from at last.
		d.Home = link.ID
		changed = true
	}
	if d.daysOn(link.ID) > d.daysOn(d.Home) {
		moved = d.Home != 0 && d.On(link) == Away
		d.Home = link.ID
	}
	if link.ID == d.Home && link.Lease != d.Lease {
		d.Lease = link.Lease
		changed = true
	}
	if d.Visit != 0 && (d.Visit != link.ID || d.Home == link.ID) {
		d.Visit = 0
		changed = true
	}
	return changed, moved
}

func (d *Diary) noteDay(link uint64, now time.Time) (isNew bool) {
	today := now.Unix() / (24 * 60 * 60)
	i := slices.IndexFunc(d.Days, func(day Day) bool { return day.Number == today })
	if i < 0 {
		d.Days = append(d.Days[max(len(d.Days)+1-rememberedDays, 0):], Day{Number: today})
		i = len(d.Days) - 1
	}
	if links := d.Days[i].Links; slices.Contains(links, link) || len(links) >= maxLinksADay {
		return false
	}
	d.Days[i].Links = append(d.Days[i].Links, link)
	return true
}

func (d *Diary) daysOn(link uint64) (days int) {
	for _, day := range d.Days {
		if slices.Contains(day.Links, link) {
			days++
		}
	}
	return days
}
