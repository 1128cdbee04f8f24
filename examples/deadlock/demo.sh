#!/usr/bin/env bash
# Two services that deadlock, given bad luck. docs/debugging.md finds out why.
#
#   binderfuse run -- examples/deadlock/demo.sh [THREADS]
set -euo pipefail

if [[ ! -e /dev/binder ]]; then
  echo "There is no /dev/binder. Run: binderfuse run -- $0" >&2
  exit 1
fi
cd "$(dirname "${BASH_SOURCE[0]}")"

bin=$(mktemp -d)
clean_up() {
  local pid
  for pid in $(jobs -p); do kill "$pid" 2>/dev/null || true; done
  wait
  rm -rf "$bin"
}
trap clean_up EXIT

go build -buildvcs=false -o "$bin/" ./branch ./customer
for name in north south; do
  ln "$bin/branch" "$bin/$name" # so that each process has a name of its own
  "$bin/$name" -name "$name" -threads "${1:-1}" &
done
"$bin/customer" &
wait $!
