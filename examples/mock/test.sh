#!/usr/bin/env bash
# Tests a C client against each mock file in cases/. It needs binderfuse on the
# PATH, and a C compiler.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
"${CC:-cc}" -Wall -Werror -o "$bin/fan" fan.c ../audio/c/binder.c ../audio/c/parcel.c

for case in cases/*.yaml; do
  binderfuse run -I aidl --mock "$case" -- "$bin/fan"
  echo "PASS $case"
done
