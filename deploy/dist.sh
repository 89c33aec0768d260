#!/usr/bin/env bash
# Builds a static archive for each platform, and SHA256SUMS. It needs Go, tar and zip.
#
# Usage: deploy/dist.sh VERSION FOLDER
# PLATFORMS narrows the list, as in PLATFORMS=linux/amd64.
set -euo pipefail

if [ $# != 2 ] || [[ ! $1 =~ ^[A-Za-z0-9][A-Za-z0-9.+_-]*$ ]]; then
  echo "usage: $0 VERSION FOLDER, where VERSION has only letters, digits and .+_-" >&2
  exit 2
fi
version=$1
mkdir -p "$2"
out=$(cd "$2" && pwd)
cd "$(dirname "$0")/.."
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
export CGO_ENABLED=0 COPYFILE_DISABLE=1

mkdir "$stage/completions"
go build -trimpath -o "$stage/clusq" ./cmd/clusq
for shell in bash:clusq.bash zsh:_clusq fish:clusq.fish powershell:clusq.ps1; do
  "$stage/clusq" completion "${shell%:*}" >"$stage/completions/${shell#*:}"
done

archives=()
for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64}; do
  name=clusq-$version-${platform/\//-}
  mkdir -p "$stage/$name/deploy"
  GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -o "$stage/$name/" \
    -ldflags "-s -w -X github.com/clusq/clusq/internal/version.release=$version" ./cmd/clusq
  cp -R README.md docs "$stage/completions" "$stage/$name"
  find deploy -mindepth 1 -maxdepth 1 -type d -exec cp -R {} "$stage/$name/deploy" \;
  if [ "${platform%/*}" = windows ]; then
    archives+=("$name.zip")
    rm -f "$out/$name.zip" # zip would add to it.
    (cd "$stage" && zip -qrX "$out/$name.zip" "$name")
  else
    archives+=("$name.tar.gz")
    tar -C "$stage" --owner=0 --group=0 --numeric-owner -czf "$out/$name.tar.gz" "$name"
  fi
done

cd "$out"
if command -v sha256sum >/dev/null; then sum=(sha256sum); else sum=(shasum -a 256); fi
"${sum[@]}" "${archives[@]}" | tee SHA256SUMS
