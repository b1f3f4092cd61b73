// Package network runs kith on simulated networks: homes behind routers, slow
// links and partitions. Its tests need Linux, root and the build tag netns, and
// make their own network namespaces. docs/internals/network.md has the commands.
package network
