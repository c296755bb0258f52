# Sourced by every script: where things are kept, and how progress is shown.
# shellcheck disable=SC2034 # for the scripts that source this
REPO=$(readlink -f "$(dirname "${BASH_SOURCE[0]}")/../../..")
# Outside the checkout, so that a fresh clone finds the builds of the last one.
CACHE=$HOME/.cache/cloister
DEFAULT_KUBERNETES=1.34

# use_kubernetes VERSION: each version has a folder of its own, with every program that its cluster runs.
use_kubernetes() {
  kubernetes=$1
  export CLUSTER_BIN=$CACHE/kubernetes/$kubernetes
}
use_kubernetes "${KUBERNETES:-$DEFAULT_KUBERNETES}"

step() { printf '==> %s\n' "$*" >&2; }

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

# require_root REASON
require_root() {
  ((EUID == 0)) || fail "This needs root, to $1." "Run it again with sudo."
}

# fingerprint PATH...: a short hash of the files' contents, whichever checkout they are in.
fingerprint() {
  find "$@" -type f -print0 | LC_ALL=C sort -z | xargs -0 sha256sum | cut -d' ' -f1 | sha256sum | cut -c1-16
}

# is_current STAMP_FILE FINGERPRINT
is_current() { [[ -f $1 && $(<"$1") == "$2" ]]; }

# install_once FOLDER FINGERPRINT WHAT CMD...: CMD fills the folder, unless that is current. A second caller waits.
# CMD gets the folder as its last argument, and must create it.
install_once() (
  is_current "$1/.inputs" "$2" && exit
  mkdir -p "${1%/*}"
  exec {lock}>"$1.lock" && flock "$lock"
  is_current "$1/.inputs" "$2" && exit
  step "Installing $3 in $1"
  rm -rf --one-file-system "$1"
  "${@:4}" "$1"
  echo "$2" >"$1/.inputs"
)

# side_by_side SHELL_COMMAND...: runs them at once, and fails at the end if any did.
# Background jobs would ignore Ctrl-C, and the children of xargs do not.
side_by_side() {
  # shellcheck disable=SC2016 # for the inner shell
  printf '%s\0' "$@" | xargs -0 -P0 -n1 bash -c 'bash -ec "$0" || { echo "Failed: $0" >&2 && exit 1; }'
}

# await CMD...: retries quietly for up to two minutes, then once more aloud.
await() {
  local deadline=$((SECONDS + 120))
  while ((SECONDS < deadline)); do
    "$@" >/dev/null 2>&1 && return
    sleep 0.2
  done
  "$@"
}
