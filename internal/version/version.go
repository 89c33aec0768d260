// Package version says which build of clusq this is.
package version

import "runtime/debug"

// release is set by the linker for the archives of `make dist`.
var release string

// String is the release, or else the module's version as Go stamped it, from the tag or commit that was built.
func String() string {
	if release != "" {
		return release
	}
	if info, known := debug.ReadBuildInfo(); known && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development"
}
