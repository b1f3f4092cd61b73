package mount

// readOnlyFlags are not used on macOS, which always mounts through its helper.
const readOnlyFlags = 0
