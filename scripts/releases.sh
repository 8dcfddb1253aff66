# shellcheck shell=bash
# Builds each release that tests/releases has recorded, from this repository's history. Sourced after scripts/setup.sh.

build_releases() {
    local recorded commit source target=${CARGO_TARGET_DIR:-$PWD/target}
    for recorded in tests/releases/*/database.sql; do
        commit=$(basename "$(dirname "$recorded")")
        source=.venv/releases/$commit
        [ ! -x "$source/share-proxy" ] || continue
        git cat-file -e "$commit" || fail "the history lacks release $commit; run git fetch --unshallow"
        mkdir -p "$source"
        git archive "$commit" | tar -x -C "$source"
        # Under a version of its own, it shares our build's dependencies and replaces nothing else of it.
        sed -i.orig '/^name = "share-proxy"$/{n;s/"$/+release"/;}' "$source/Cargo.toml" "$source/Cargo.lock"
        cargo build --locked --manifest-path "$source/Cargo.toml" --target-dir "$target"
        cp "$target/debug/share-proxy" "$source/share-proxy"
        # Puts our own binary back, with the targets that scripts/test has built.
        cargo build --locked --bins --tests
    done
}
