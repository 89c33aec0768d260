#!/usr/bin/env bash
# Puts clusq, NATS and Debian's RabbitMQ in bench/.peers. RabbitMQ is unpacked, not installed,
# since its package would start a service on every interface.
set -euo pipefail
cd "$(dirname "$0")"
mkdir -p .peers
(cd .. && CGO_ENABLED=0 go build -o bench/.peers/clusq ./cmd/clusq) # As it is shipped.
go build -o .peers/nats-server github.com/nats-io/nats-server/v2
cd .peers
[ -d usr ] && exit
rm -rf unpacked ./*.deb
apt-cache depends --recurse --no-{recommends,suggests,conflicts,breaks,replaces,enhances} rabbitmq-server |
  grep -E '^(erlang|rabbitmq)' | sort -u | xargs apt-get download -qq || {
  echo "RabbitMQ cannot be downloaded; this needs Debian, after apt-get update" >&2
  exit 1
}
for package in ./*.deb; do dpkg -x "$package" unpacked; done
# shellcheck disable=SC2016
sed -i 's|ROOTDIR=/usr/lib/erlang|ROOTDIR="$ERL_ROOTDIR"|' unpacked/usr/lib/erlang/bin/erl
mv unpacked/usr usr
rm -rf unpacked ./*.deb
