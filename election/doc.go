// Package election finds the surplus copies of chunks across a swarm and prunes
// them, without ever costing a chunk a copy that it needs.
//
// A Machine is one peer's part in all elections. It has no clock, disk, network
// or goroutine. Its driver feeds it messages (Step), seconds (Tick) and finished
// disk work (Done), and after each takes from it what must be sent and done
// next (Ready). The daemon and the simulator are two such drivers.
//
// An election only nominates. A loser deletes through the handover, in
// internal/handover, which is safe whatever the election got wrong.
// docs/internals/elections.md has the protocol and the argument.
package election
