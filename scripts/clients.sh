# shellcheck shell=bash
# Installs and lints the programs in tests/clients, one for each official A2A SDK. Sourced after scripts/setup.sh.

need_clients() {
    need nodejs has node
    need npm has npm
    need golang has go
    check_client_toolchains
}

# at_least WANTED FOUND: compares two versions.
at_least() { printf '%s\n' "$1" "$2" | sort --version-sort --check=quiet; }

check_client_toolchains() {
    local found wanted
    if has node; then
        found=$(node --version)
        at_least 20.19 "${found#v}" ||
            fail "the SDK clients need Node.js 20.19 or later, and this is $found; see https://nodejs.org"
    fi
    if has go; then
        found=$(go env GOVERSION)
        wanted=$(sed -n 's/^go //p' tests/clients/go/go.mod)
        at_least "$wanted" "${found#go}" ||
            fail "the SDK clients need Go $wanted or later, and this is $found; see https://go.dev/dl"
    fi
}

install_clients() {
    local js=tests/clients/js
    # What Debian has just installed may be too old as well.
    check_client_toolchains
    virtualenv client-v03 tests/clients/requirements-v03.txt
    if ! cmp -s "$js/package-lock.json" "$js/node_modules/.installed"; then
        echo "Installing npm packages into $js/node_modules" >&2
        (cd "$js" && npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error)
        cp "$js/package-lock.json" "$js/node_modules/.installed"
    fi
    go build -C tests/clients/go -buildvcs=false -o "$PWD/.venv/bin-go/client"
}

lint_clients() {
    local changes
    (cd tests/clients/js && node_modules/.bin/eslint --max-warnings 0)
    changes=$(gofmt -d tests/clients/go) || true
    [ -z "$changes" ] || fail "run gofmt -w tests/clients/go"$'\n'"$changes"
    go vet -C tests/clients/go
}
