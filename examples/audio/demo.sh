#!/usr/bin/env bash
# Go and C processes that find and call each other through /dev/binder. Run it as
#
#   binderfuse run -- examples/audio/demo.sh
set -euo pipefail

if [[ ! -e /dev/binder ]]; then
  echo "There is no /dev/binder. Run: binderfuse run -- $0" >&2
  exit 1
fi
unset BINDER_DEVICE # The C programs know only /dev/binder.
cd "$(dirname "${BASH_SOURCE[0]}")"

bin=$(mktemp -d)
clean_up() {
  local pid
  for pid in $(jobs -p); do kill "$pid" 2>/dev/null || true; done
  wait
  rm -rf "$bin"
}
trap clean_up EXIT

go build -buildvcs=false -o "$bin/" ./service ./client
for program in player client; do
  "${CC:-cc}" -Wall -Werror -o "$bin/c-$program" "c/$program.c" c/binder.c c/parcel.c
done

"$bin/service" &
binderfuse service wait audio --timeout 30s
echo "Go service registered as audio"

"$bin/c-player" &
player=$!
binderfuse service wait media.player --timeout 30s
echo "C service registered as media.player"

"$bin/c-client"

# Kill the player once the Go client says that it is watching.
mkfifo "$bin/said"
"$bin/client" >"$bin/said" &
client=$!
while IFS= read -r line; do
  echo "$line"
  if [[ $line == *"watching media.player" ]]; then
    echo "Killing media.player"
    { kill -KILL "$player" && wait "$player"; } 2>/dev/null || true
  fi
done <"$bin/said"
wait "$client"
echo "Done"
