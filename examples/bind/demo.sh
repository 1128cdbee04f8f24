#!/usr/bin/env bash
# A client binds to a service whose process is started on demand, is killed, and
# comes back. Run it as
#
#   binderfuse run -- examples/bind/demo.sh
set -euo pipefail

if [[ ! -e ${BINDER_DEVICE:-/dev/binder} ]]; then
  echo "There is no binder device. Run: binderfuse run -- $0" >&2
  exit 1
fi
cd "$(dirname "${BASH_SOURCE[0]}")"

dir=$(mktemp -d)
clean_up() {
  local pid
  for pid in $(jobs -p); do kill "$pid" 2>/dev/null || true; done
  wait
  rm -rf "$dir"
}
trap clean_up EXIT

go build -buildvcs=false -o "$dir/" ./host ./client
cp services.toml "$dir/"

# Hosts print where the manager does. All output goes through one pipe, so that
# this script can follow the story.
mkfifo "$dir/said"
exec 3<>"$dir/said"
binderfuse activitymanager --manifest "$dir/services.toml" >&3 &
binderfuse service wait activity --timeout 30s
"$dir/client" >&3 &
client=$!

line=
until [[ $line == *OnDestroy ]]; do
  if ! IFS= read -r -t 30 line <&3; then
    echo "Nothing has happened for 30 seconds" >&2
    exit 1
  fi
  echo "$line"
  case $line in
  *"started as process"*) host=${line##* } ;;
  *"staying bound")
    binderfuse dumpsys activity
    echo "Killing the host"
    kill -KILL "$host"
    ;;
  *OnBindingDied*) break ;;
  esac
done
wait "$client"
echo "Done"
