#!/usr/bin/env bash
# Makes or renews the certificates of the manifests beside it, and prints them as Secrets. It needs clusq on the PATH.
# FOLDER keeps the authority, which stays out of Kubernetes, and admin/, which is for clusq's --certs.
#
# Usage: secrets.sh FOLDER [MEMBERS [NAMESPACE]] | kubectl apply -f -
set -euo pipefail
folder=${1:?usage: secrets.sh FOLDER [MEMBERS [NAMESPACE]]}
namespace=${3:-default}

[ -e "$folder/ca/ca.crt" ] || clusq cert ca "$folder/ca" >&2
clusq cert client admin --ca "$folder/ca" --out "$folder/admin" >&2

entry() { echo "  $1: $(base64 <"$2" | tr -d '\n')"; }

# A client checks the name as it has dialled it, and one in another namespace must dial a longer one.
names() { echo "$1,$1.$namespace,$1.$namespace.svc,$1.$namespace.svc.cluster.local"; }

# secret ROLE PREFIX COUNT
secret() {
  printf -- '---\napiVersion: v1\nkind: Secret\nmetadata:\n  name: clusq-%s\ndata:\n' "$1"
  entry ca.crt "$folder/ca/ca.crt"
  for ((i = 0; i < $3; i++)); do
    clusq cert node "$2$i" --ca "$folder/ca" --out "$folder/$2$i" --host "$(names "clusq-$1-$i.clusq-peers"),$(names clusq),localhost,127.0.0.1" >&2
    entry "$2$i.crt" "$folder/$2$i/node.crt"
    entry "$2$i.key" "$folder/$2$i/node.key"
  done
}

# Nothing is printed unless all has been made.
secrets=$(set -e; secret repository REPOS 3; secret member QM "${2:-2}")
echo "$secrets"
