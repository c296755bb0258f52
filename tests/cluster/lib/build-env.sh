# Sourced by whatever builds or lints: puts the tools on the PATH and makes Cargo link statically.
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

TOOLCHAINS=$CACHE/toolchains
# shellcheck disable=SC2034 # for the scripts that source this
VENV=$CACHE/venv
NODE=$TOOLCHAINS/node
# Helm and the linters, which need no cluster.
TOOLS_BIN=$CACHE/tools
export PATH=$TOOLCHAINS/go/bin:$TOOLCHAINS/cargo/bin:$TOOLS_BIN:$CLUSTER_BIN:$PATH
if [[ -d $TOOLCHAINS/rustup ]]; then export RUSTUP_HOME=$TOOLCHAINS/rustup; fi

export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$CACHE/target}
# Naming the target keeps the flag away from procedural macros, which cannot be static.
CARGO_BUILD_TARGET=$(uname -m)-unknown-linux-gnu
export CARGO_BUILD_TARGET
export "CARGO_TARGET_$(tr a-z- A-Z_ <<<"$CARGO_BUILD_TARGET")_RUSTFLAGS=-C target-feature=+crt-static"

# build_go DIR ARGS...: the same flags everywhere, so that Go's cache serves all the programs.
build_go() { CGO_ENABLED=0 go -C "$1" build -trimpath -buildvcs=false "${@:2}"; }

# install_npm_packages FOLDER: those of the lock file in it.
install_npm_packages() { PATH=$NODE/bin:$PATH npm ci --prefix "$1" --ignore-scripts --no-audit --no-fund; }

has_conda_forge() { command -v micromamba >/dev/null; }

# from_conda_forge FOLDER PACKAGE...: one at a time, since they share micromamba's cache.
from_conda_forge() {
  flock "$CACHE" micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$@"
}

# link_program FILE FOLDER
link_program() { [[ $2/${1##*/} -ef $1 ]] || ln -sf "$1" "$2/"; }
