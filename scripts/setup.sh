# shellcheck shell=bash
# Installs what the scripts need. Sourced from the repository's root.

# Where Debian puts servers.
PATH=$PATH:/usr/sbin
# Packages are installed without bytecode, and every agent that starts would compile them again.
unset PYTHONDONTWRITEBYTECODE

fail() {
    echo "error: $*" >&2
    exit 1
}

has() { command -v "$1" >/dev/null; }

has_postgres() {
    has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null ||
        compgen -G '/usr/pgsql-*/bin/initdb' >/dev/null || compgen -G '/opt/homebrew/opt/postgresql*/bin/initdb' >/dev/null
}

has_python() { python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

missing=()

# need PACKAGE CHECK...: notes the Debian package if the check fails.
need() {
    local package=$1
    shift
    "$@" || missing+=("$package")
}

need_basics() {
    has cargo || fail "Rust is not installed; see https://rustup.rs"
    need build-essential has c++
    need make has make
    need cmake has cmake
    need postgresql has_postgres
    need python3-venv has_python
}

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    else
        has sudo || fail "as root, run: $*"
        sudo "$@"
    fi
}

install_missing() {
    [ ${#missing[@]} -gt 0 ] || return 0
    has apt-get || fail "install your system's equivalents of these Debian packages, then run this again: ${missing[*]}"
    [ "$(id -u)" = 0 ] || has sudo || fail "as root, run: apt-get install ${missing[*]}"
    echo "Installing ${missing[*]}" >&2
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
    has_python || fail "Python 3.11 or later is needed"
}

# virtualenv NAME REQUIREMENTS...: makes .venv/NAME, again whenever a requirements file changes.
virtualenv() {
    local directory=.venv/$1 wanted
    shift
    wanted=$(pwd && cat "$@")
    [ "$(cat "$directory/installed" 2>/dev/null)" != "$wanted" ] || return 0
    echo "Installing Python packages into $directory" >&2
    python3 -m venv --clear "$directory"
    "$directory/bin/pip" install --quiet --disable-pip-version-check --no-compile "${@/#/--requirement=}"
    echo "$wanted" >"$directory/installed"
}

build_debug() {
    cargo build --locked
    use_binary debug
}

use_binary() {
    SHARE_PROXY_BINARY=$(cd "${CARGO_TARGET_DIR:-target}" && pwd)/$1/share-proxy
    export SHARE_PROXY_BINARY
}
