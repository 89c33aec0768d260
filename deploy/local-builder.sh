#!/usr/bin/env bash
# Makes a builder image for the Dockerfile from this machine's Go toolchain and modules,
# so that the image builds with no registry and no network.
#
# Usage: deploy/local-builder.sh TAG
set -euo pipefail
tag=${1:?give the tag of the image to make}
cd "$(dirname "$0")/.."

root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT

# The second download copies just this project's modules out of the shared cache.
go mod download
GOPROXY="file://$(go env GOMODCACHE)/cache/download" GOMODCACHE="$root/go/pkg/mod" GOFLAGS=-modcacherw GOSUMDB=off GOTOOLCHAIN=local \
  "$(go env GOROOT)/bin/go" mod download
mkdir -p "$root/usr/local" "$root/tmp"
ln -s "$(go env GOROOT)" "$root/usr/local/go"

tar -C "$root" --dereference --exclude=usr/local/go/test --exclude=testdata -c usr tmp go/pkg/mod/cache/download |
  docker import --change "LABEL clusq.builder=$tag" \
    --change 'ENV PATH=/usr/local/go/bin GOROOT=/usr/local/go HOME=/tmp GOPATH=/go GOPROXY=off GOTOOLCHAIN=local' - "$tag" >/dev/null
