#!/usr/bin/env bash
# Packages both crates, then builds and runs consumer.rs outside the checkout: once against the
# packages, and once against the committed HEAD through a git URL.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR=$work/target

cargo package --quiet --locked -p slotwire-macros -p slotwire
for crate in "$CARGO_TARGET_DIR"/package/*.crate; do
    tar -xzf "$crate" -C "$work"
done
mv "$work"/slotwire-macros-[0-9]* "$work/macros"
mv "$work"/slotwire-[0-9]* "$work/library"
git init --quiet --bare --initial-branch main "$work/slotwire.git"
git -C "$work/slotwire.git" fetch --quiet --update-shallow "$root" HEAD:refs/heads/main

# $1 names the program, and standard input is the rest of its manifest.
run_consumer() {
    local program=$work/$1
    mkdir -p "$program/src"
    cp scripts/consumer.rs "$program/src/main.rs"
    { printf '[package]\nname = "%s"\nedition = "2024"\n' "$1" && cat; } >"$program/Cargo.toml"
    (cd "$program" && cargo clippy --quiet -- -D warnings && cargo run --quiet)
    echo "package: $1 ran"
}

run_consumer from-packages <<'TOML'
[dependencies]
slotwire = { path = "../library", features = ["derive"] }
[patch.crates-io]
slotwire-macros = { path = "../macros" }
TOML
run_consumer from-git <<TOML
[dependencies]
slotwire = { git = "file://$work/slotwire.git", features = ["derive"] }
TOML
