// Package settings reads and edits HOME/config.toml. Edits keep the user's
// comments and layout.
package settings

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"

	"kith/app/api"
	"kith/app/internal/wording"
	"kith/internal/swarm"
	"kith/p2p"
)

// Settings are a device's choices. Sizes are in bytes, and rates in bytes a second.
type Settings struct {
	Name   string
	Site   string // Empty if it is to be guessed.
	Listen []string

	Announce    []string
	PortMapping bool
	Introducers []string // None if they are off.

	Public, Private, MinFree, OwnerCap int64
	UploadLimit, DownloadLimit         int64
	UploadHours, DownloadHours         []p2p.Hours
	LimitLAN                           bool

	ElectionInterval, CheckInterval, AwayGrace, UndoWindow time.Duration
	ElectionMinSize                                        int64

	WaitOnBattery, LowPriority bool
	Metrics                    string // An address to listen on, or "".

	Folders []Folder
	// written has each key's value as the user wrote it.
	written map[string]string
	// given are the keys that the file has.
	given []string
}

// A key is one setting of an S.
type key[S any] struct {
	name, standard, help string
	list                 bool
	set                  func(into *S, values []string) error
}

// single makes a key that has one value.
func single[S, V any](name, standard, help string, parse func(string) (V, error), field func(*S) *V) key[S] {
	return key[S]{name: name, standard: standard, help: help, set: func(into *S, values []string) (err error) {
		if len(values) != 1 {
			return errNotAList
		}
		*field(into), err = parse(values[0])
		return err
	}}
}

var keys = []key[Settings]{
	single("name", hostName(), "What other members call this device.", parseName, func(s *Settings) *string { return &s.Name }),
	single("site", "auto", "The home in which this device lives, by any name; auto guesses it. A copy of everything goes to another site.", parseSite, func(s *Settings) *string { return &s.Site }),
	{name: "listen", list: true, help: "Addresses to listen on. None means every interface, on port 5484 if it is free.",
		set: func(s *Settings, values []string) error {
			s.Listen = values
			return p2p.CheckListen(values)
		}},
	{name: "announce", list: true, help: "Where members can reach this device from outside: a DNS name, or HOST:PORT of a forwarded port.",
		set: func(s *Settings, values []string) error {
			s.Announce = values
			return p2p.CheckAnnounce(values)
		}},
	single("port_mapping", "true", "Have serve ask the router to forward its port, by UPnP or NAT-PMP.", ParseBool, func(s *Settings) *bool { return &s.PortMapping }),
	{name: "introducers", standard: "off", list: true,
		help: "Outside nodes that help homes to meet, and learn this machine's address: off, public, or multiaddrs.",
		set: func(s *Settings, values []string) (err error) {
			s.Introducers, err = swarm.Enter.ParseIntroducers(values)
			return err
		}},
	single("public", "100 GB", "The most to keep for other members. 0 hosts nothing.", parseSize, func(s *Settings) *int64 { return &s.Public }),
	single("private", "20 GB", "The most of your own backups to keep here once they have their copies.", parseSize, func(s *Settings) *int64 { return &s.Private }),
	single("min_free", "1 GB", "The free disk that both spaces leave.", parseFloor, func(s *Settings) *int64 { return &s.MinFree }),
	single("owner_cap", "unlimited", "The most to keep for any one owner.", parseSize, func(s *Settings) *int64 { return &s.OwnerCap }),
	limitKey("upload_limit", "Bytes a second to send.", func(s *Settings) (*int64, *[]p2p.Hours) { return &s.UploadLimit, &s.UploadHours }),
	limitKey("download_limit", "Bytes a second to receive.", func(s *Settings) (*int64, *[]p2p.Hours) { return &s.DownloadLimit, &s.DownloadHours }),
	single("limit_lan", "true", "Apply those two limits on the local network too.", ParseBool, func(s *Settings) *bool { return &s.LimitLAN }),
	single("election_interval", "1d", "How often surplus copies are pruned, or never.", parseInterval, func(s *Settings) *time.Duration { return &s.ElectionInterval }),
	single("election_min_size", "0", "The smallest chunk that this device's elections prune.", parseSize, func(s *Settings) *int64 { return &s.ElectionMinSize }),
	single("check_interval", "1h", "How often hosts compare their copies and make repairs; first within 5 minutes of starting.", ParsePeriod, func(s *Settings) *time.Duration { return &s.CheckInterval }),
	single("away_grace", "3d", "How long a host may be away before its chunks are copied again.", ParsePeriod, func(s *Settings) *time.Duration { return &s.AwayGrace }),
	single("undo_window", "7d", "How long forgotten chunks are kept for undelete.", parseDuration, func(s *Settings) *time.Duration { return &s.UndoWindow }),
	single("wait_on_battery", "true", "Hold scheduled backups until there is mains power.", ParseBool, func(s *Settings) *bool { return &s.WaitOnBattery }),
	single("low_priority", "true", "Run serve at low CPU and disk priority, from its next start.", ParseBool, func(s *Settings) *bool { return &s.LowPriority }),
	single("metrics", "off", "A port, or HOST:PORT, on which serve offers /metrics and /health. A port alone is on loopback.", parseMetrics, func(s *Settings) *string { return &s.Metrics }),
}

func hostName() string {
	host, _ := os.Hostname()
	if name, err := parseName(host); err == nil {
		return name
	}
	return "kith"
}

func parseName(text string) (string, error) {
	name := strings.TrimSpace(text)
	if name == "" || len(name) > p2p.MaxName || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return "", wording.Error(api.Failed, api.Reason{Code: api.ReasonBadName, Names: []api.Text{api.Text(text)}, Total: p2p.MaxName})
	}
	return name, nil
}

// parseSite returns "" for a site that is to be guessed.
func parseSite(text string) (string, error) {
	if guessed := tidy(text); guessed == "auto" || guessed == "" {
		return "", nil
	}
	return parseName(text)
}

func parseFloor(text string) (int64, error) {
	n, err := parseSize(text)
	if n == Unlimited {
		return 0, errors.New("it cannot be unlimited: write 0 to leave nothing free")
	}
	return n, err
}

func parseMetrics(text string) (string, error) {
	s := tidy(text)
	if s == "off" || s == "" || s == "false" {
		return "", nil
	}
	host, port, err := net.SplitHostPort(s)
	if err != nil {
		port = s
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", fmt.Errorf("%q is not an address: write a port such as 9484, HOST:PORT, or off", text)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port), nil
}

// find returns a key, or an error that names the nearest.
func find[S any](among []key[S], name string) (key[S], error) {
	normal := strings.ReplaceAll(tidy(name), "-", "_")
	distance := func(k key[S]) int { return levenshtein.ComputeDistance(fmt.Sprintf("%.40s", normal), k.name) }
	nearest := slices.MinFunc(among, func(a, b key[S]) int { return distance(a) - distance(b) })
	if nearest.name == normal {
		return nearest, nil
	}
	if distance(nearest) <= 3 {
		return nearest, fmt.Errorf("there is no setting %q; did you mean %s?", name, nearest.name)
	}
	var names []string
	for _, k := range among {
		names = append(names, k.name)
	}
	return nearest, fmt.Errorf("there is no setting %q; there are %s", name, strings.Join(names, ", "))
}

// A Line is one setting for display.
type Line struct{ Key, Value, Help string }

// Lines returns every setting but the folders, with its value as written.
func (s *Settings) Lines() []Line {
	lines := make([]Line, len(keys))
	for i, k := range keys {
		lines[i] = Line{k.name, s.written[k.name], k.help}
	}
	return lines
}

// Written returns a setting's value as the user wrote it.
func (s *Settings) Written(key string) string { return s.written[key] }

// IsSet reports whether the user has written a setting, even if with its default value.
func (s *Settings) IsSet(key string) bool { return slices.Contains(s.given, key) }

// Key returns the proper spelling of a setting's name, or an error that names the nearest.
func Key(name string) (string, error) {
	k, err := find(keys, name)
	return k.name, err
}
