#!/usr/bin/env bash
# Brings up the cluster of docker-compose.yml under a project name of its own, checks it
# through a kill, a restart and a partition, and removes it. Any miss gives a status other than 0.
#
# The image is built with CLUSQ_BUILDER if that is set, else with this machine's Go if it
# is Linux, else with the Dockerfile's default.
set -euo pipefail
cd "$(dirname "$0")/.."

project=clusq-smoke-$$
services=(london newyork tokyo paris rome)
export CLUSQ_IMAGE=$project:product
images=("$CLUSQ_IMAGE")
certs=$(mktemp -d)

if docker compose version >/dev/null 2>&1; then tool=(docker compose); else tool=(docker-compose); fi
compose() { "${tool[@]}" -p "$project" "$@"; }

finish() {
  local status=$?
  rm -rf "$certs"
  [ "$status" = 0 ] || compose logs --no-color --tail 40 >&2 || true
  compose down --volumes --timeout 5 >/dev/null 2>&1 || status=1
  for image in "${images[@]}"; do
    # Untagged stages of the build go first, or the builder could not.
    docker images --quiet --filter "label=clusq.builder=$image" | xargs docker rmi >/dev/null 2>&1 || true
    docker rmi "$image" >/dev/null 2>&1 || true
  done
  if [ "$status" = 0 ]; then echo "PASS"; else echo "FAIL" >&2; fi
  exit "$status"
}
trap finish EXIT
trap 'exit 130' INT TERM

container() { docker ps --all --quiet --filter "label=com.docker.compose.project=$project" --filter "label=com.docker.compose.service=$1"; }
on() { docker exec -i "$(container "$1")" clusq "${@:2}"; }

# values SERVICE COMMAND KEYWORD: the values of one attribute in a DISPLAY, on one line.
values() { on "$1" mqsc -e <<<"$2" | grep -o " $3([^)]*)" | sed 's/.*(//; s/)//' | xargs; }
depths() { for host in "$@"; do values "$host" 'DISPLAY QLOCAL(ORDERS) CURDEPTH' CURDEPTH; done | xargs; }
health() { for service in "${services[@]}"; do docker inspect --format '{{.State.Health.Status}}' "$(container "$service")"; done | sort -u | xargs; }
liveness() { values london "DISPLAY CLUSQMGR($1) LIVENESS" LIVENESS; }

# expect WHAT WANT COMMAND...: waits up to a minute for the command to print WANT.
expect() {
  local what=$1 want=$2 got deadline=$((SECONDS + 60))
  until got=$("${@:3}" 2>&1) && [ "$got" = "$want" ]; do
    if ((SECONDS > deadline)); then
      echo "miss: $what: got '$got', want '$want'" >&2
      exit 1
    fi
    sleep 0.2
  done
  echo "ok: $what"
}

expect_formed() {
  expect "all containers are healthy" healthy health
  for repository in london newyork tokyo; do
    expect "$repository knows every member" "LONDON NEWYORK PARIS ROME TOKYO" values $repository 'DISPLAY CLUSQMGR(*)' CLUSQMGR
  done
  expect "three are repositories" "REPOS REPOS NORMAL NORMAL REPOS" values london 'DISPLAY CLUSQMGR(*) QMTYPE' QMTYPE
  expect "gossip sees them all" "ALIVE ALIVE ALIVE ALIVE ALIVE" liveness '*'
}

if [ -z "${CLUSQ_BUILDER:-}" ] && [ "$(go env GOOS 2>/dev/null)" = linux ]; then
  export CLUSQ_BUILDER=$project:builder
  images+=("$CLUSQ_BUILDER")
  deploy/local-builder.sh "$CLUSQ_BUILDER"
fi
compose up -d
expect "the image is not root" 65532:65532 docker inspect --format '{{.Config.User}}' "$CLUSQ_IMAGE"
expect_formed
expect "both hosts advertise ORDERS" "PARIS ROME" values london 'DISPLAY QCLUSTER(ORDERS) CLUSQMGR' CLUSQMGR

# status URL CURL-OPTIONS...: the HTTP status, or 000 for none.
status() { curl --silent --noproxy '*' --output /dev/null --write-out '%{http_code}' --cacert "$certs/ca.crt" "$@" || true; }
members=https://localhost:9080/v1/clusqmgr
docker cp "$(container london):/certs/LONDON/." "$certs" >/dev/null
expect "HTTPS refuses a caller with no credentials" 401 status $members
expect "and takes the administrator's certificate" 200 status $members --cert "$certs/client.crt" --key "$certs/client.key"
on london user add admin <<<"for the console"
expect "or a password" 200 status $members --user "admin:for the console"

seq 1 100 | on london put ORDERS
expect "orders are shared" "50 50" depths paris rome

docker kill "$(container paris)" >/dev/null
expect "the killed host is found dead" DEAD liveness PARIS
seq 101 200 | on london put ORDERS
expect "orders avoid it" 150 depths rome
seq 201 210 | on london put ORDERS --qmgr PARIS

docker start "$(container paris)" >/dev/null
expect "it returns, with what it had and what waited for it" "60 150" depths paris rome
seq 211 310 | on london put ORDERS
expect "orders are shared again" "110 200" depths paris rome

identities=$(values london 'DISPLAY CLUSQMGR(*) QMID' QMID)
compose down
compose up -d
expect_formed
expect "all are who they were" "$identities" values london 'DISPLAY CLUSQMGR(*) QMID' QMID
seq 311 320 | on tokyo put ORDERS
expect "the volumes kept the orders, and new ones flow" "115 205" depths paris rome
orders=$({ on paris get ORDERS && on rome get ORDERS; } </dev/null | sort -n | xargs)
expect "every order arrived once" "$(seq 1 320 | xargs)" echo "$orders"

# A full repository and a host are each cut off from all the rest, while orders flow.
network=${project}_default
for i in $(seq 0 99); do
  seq $((i * 200 + 1)) $((i * 200 + 200))
  sleep 0.05
done | on london put ORDERS &
producer=$!
flowing() { (($(depths paris) > 0)) && echo yes; }
expect "orders flow" yes flowing
for service in paris tokyo; do docker network disconnect "$network" "$(container $service)"; done
wait "$producer"
expect "the host that is cut off is found dead" DEAD liveness PARIS
seq 20001 20100 | on tokyo put ORDERS
on rome mqsc <<<'DEFINE QLOCAL(LATE) CLUSTER(SHOP)' >/dev/null
for service in paris tokyo; do docker network connect --alias $service "$network" "$(container $service)"; done
expect_formed
expect "the repository that was cut off catches up" ROME values tokyo 'DISPLAY QCLUSTER(LATE) CLUSQMGR' CLUSQMGR
for service in london tokyo; do
  expect "$service has sent everything" 0 values $service 'DISPLAY QLOCAL(SYSTEM.CLUSTER.TRANSMIT.QUEUE) CURDEPTH' CURDEPTH
done
orders=$({ on paris get ORDERS && on rome get ORDERS; } </dev/null | sort -n | cksum)
expect "every order arrived once, through the partition" "$(seq 1 20100 | cksum)" echo "$orders"
