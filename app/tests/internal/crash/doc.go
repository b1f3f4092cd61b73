// Package crash stops real devices at every change that they make to their disks,
// and fails each of those changes in turn. Its tests are behind the build tag crash,
// need Linux and root, and are run by .ci/crash. docs/internals/testing.md describes them.
package crash
