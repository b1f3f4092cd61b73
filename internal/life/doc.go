// Package life tests the promise of the verdict Safe. It plays months of a family's
// swarm with real kith processes on a faster clock, and at random moments destroys
// machines in a copy of that world to see whether the files come back.
//
// Its tests need Linux, root and the build tag life. See docs/internals/life-test.md.
package life
