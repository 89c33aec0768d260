// Package version says which build of clusq this is.
package version

import "runtime/debug"

// String is the module's version as Go stamped it, from the tag or commit that was built.
func String() string {
	if info, known := debug.ReadBuildInfo(); known && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development"
}
