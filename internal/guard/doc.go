// Package guard tests that the current code keeps the promises of each release: its
// Go names, commands, settings and JSON, and working in one swarm with it.
//
// The tests need the build tag guard and the git history. See docs/internals/releases.md.
package guard
