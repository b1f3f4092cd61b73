package main

import (
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// These are the short names by which the tests of this package know the rig.

const patience = rig.Patience

var (
	serve    = processes.Serve[*machine]
	stop     = processes.Stop[*machine]
	destroy  = processes.Destroy[*machine]
	copiesOn = processes.Copies[*machine]

	eventually   = rig.Eventually
	write        = rig.Write[[]byte]
	noise        = rig.Noise
	describeTree = rig.DescribeTree
	wantSameTree = rig.WantSameTree
)

type process struct{ *processes.Process }

func (p *process) expect(t testing.TB, code int) *process {
	t.Helper()
	p.Expect(t, code)
	return p
}

func resultOf[Result any](t testing.TB, p *process, code int) Result {
	t.Helper()
	return processes.ResultOf[Result](t, p.Expect(t, code))
}

func ask[Result any](m *machine, code int, args ...string) Result {
	m.t.Helper()
	return processes.Ask[Result](m, code, args...)
}

func (m *machine) run(args ...string) string {
	m.t.Helper()
	return m.Run(args...)
}

func (m *machine) fails(code int, says string, args ...string) {
	m.t.Helper()
	m.Fails(code, says, args...)
}

func (m *machine) backup(args ...string) api.BackupResult {
	m.t.Helper()
	return m.Backup(args...)
}

func (m *machine) wantRestores(snapshot, source string) {
	m.t.Helper()
	m.WantRestores(snapshot, source)
}

func (m *machine) start(args ...string) *process        { return &process{m.Start(args...)} }
func (m *machine) status() api.Status                   { return m.Status() }
func (m *machine) phraseFile() string                   { return m.PhraseFile() }
func (m *machine) chunks(space string) map[string]int64 { return m.Chunks(space) }
