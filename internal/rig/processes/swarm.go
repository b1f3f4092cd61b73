package processes

import (
	"path/filepath"
	"strconv"

	"kith/app/api"
	"kith/internal/rig"
)

// Init makes the machine the founder of a new swarm.
func (m *Machine) Init(flags ...string) api.SetupResult {
	m.T.Helper()
	return m.setUp(append([]string{"init"}, flags...))
}

// Join makes the machine a member of the swarm that gave the invitation.
func (m *Machine) Join(invitation string, flags ...string) api.SetupResult {
	m.T.Helper()
	return m.setUp(append([]string{"join", invitation}, flags...))
}

func (m *Machine) setUp(args []string) api.SetupResult {
	m.T.Helper()
	result := Ask[api.SetupResult](m, 0, args...)
	m.Phrase = result.Phrase
	return result
}

// Invite returns an invitation that is good for any number of machines that a test has.
func (m *Machine) Invite() string {
	m.T.Helper()
	return Ask[api.InviteResult](m, 0, "invite", "--uses", "1000").Invite
}

// Found starts a swarm that keeps so many copies, with the machine as its first host.
func (m *Machine) Found(copies int) (invitation string) {
	m.T.Helper()
	m.Init("--copies", strconv.Itoa(copies))
	Serve(m)
	return m.Invite()
}

// Recover makes the machine a new device of the phrase's owner. It hosts nothing.
func (m *Machine) Recover(phrase string, flags ...string) {
	m.T.Helper()
	m.Phrase = phrase
	m.Run(append([]string{"recover", "--phrase-file", m.PhraseFile(), "--public", "0"}, flags...)...)
}

// PhraseFile writes the phrase to a new file, for --phrase-file.
func (m *Machine) PhraseFile() string {
	m.T.Helper()
	path := filepath.Join(m.T.TempDir(), "phrase.txt")
	rig.Write(m.T, path, m.Phrase)
	return path
}
