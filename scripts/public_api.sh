#!/usr/bin/env bash
# Compares the public API and the features with public-api.txt.
#
#   scripts/public_api.sh            fails on any difference
#   scripts/public_api.sh --update   records additions, and refuses if a line would go
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
if [[ $# -gt 1 || ${1:---update} != --update ]]; then
    echo "usage: scripts/public_api.sh [--update]" >&2
    exit 2
fi
target=${CARGO_TARGET_DIR:-target}
current=$(mktemp)
trap 'rm -f "$current"' EXIT

# rustdoc's JSON is unstable. This allows it for one crate, so dependencies are not rebuilt.
RUSTC_BOOTSTRAP=slotwire cargo rustdoc --quiet --locked -p slotwire --lib --all-features \
    -- -Z unstable-options --output-format json
{
    sed -n '/^\[features\]/,/^$/s/^\([a-z0-9_-]*\) = .*/feature \1/p' Cargo.toml
    # The last two traits are the compiler's own, and no stable program can name them.
    cargo run --quiet --locked --manifest-path scripts/api/Cargo.toml --target-dir "$target/api" \
        -- "$target/doc/slotwire.json" | grep -vE 'core::marker::(Freeze|UnsafeUnpin) for'
} >"$current"

lost=$(grep -vxFf "$current" public-api.txt || true)
if [[ -n $lost ]]; then
    printf 'public API: these items are gone or changed, which can break programs:\n%s\n' "$lost" >&2
    exit 1
elif [[ $# -eq 1 ]]; then
    cp "$current" public-api.txt
elif ! diff public-api.txt "$current" >&2; then
    echo "public API: these items are new. If they are meant for good, run with --update" >&2
    exit 1
fi
echo "public API: matches public-api.txt"
