# shellcheck shell=bash
# Builds Helm and tests/helm/cluster for the chart's tests. Sourced after scripts/clients.sh.

install_helm() {
    install_go tests/helm
    # Unoptimised, since building takes far longer than the tests that use it.
    go build -C tests/helm -buildvcs=false -gcflags='all=-N -l -dwarf=false' -ldflags='-s -w' -o "$PWD/.venv/bin-go/" tool ./cluster
}

lint_helm() {
    local changes
    changes=$(go run cmd/gofmt -d tests/helm 2>&1) || true
    [ -z "$changes" ] || fail "run gofmt -w tests/helm"$'\n'"$changes"
    go vet -C tests/helm -gcflags='all=-N -l -dwarf=false' ./...
}
