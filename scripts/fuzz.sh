#!/usr/bin/env bash
# Runs the fuzz targets under AddressSanitizer.
#
#   scripts/fuzz.sh [seconds per target, default 20] [graph | operations | perfect_hash]
#
# The corpus grows in fuzz/corpus/. An input that fails is saved in fuzz/artifacts/.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

seconds=${1:-20}
if [[ $# -gt 2 || ! $seconds =~ ^[1-9][0-9]{0,8}$ ]]; then
    echo "usage: scripts/fuzz.sh [seconds] [target], with a whole number of seconds above 0" >&2
    exit 2
fi

targets=()
for file in fuzz/fuzz_targets/*.rs; do
    targets+=("$(basename "$file" .rs)")
done
if [[ $# -eq 2 ]]; then
    if [[ ! $2 =~ ^[a-z_]+$ || ! -f fuzz/fuzz_targets/$2.rs ]]; then
        echo "fuzz: there is no target '$2'. Choose one of: ${targets[*]}" >&2
        exit 2
    fi
    targets=("$2")
fi

if ! RUSTUP_AUTO_INSTALL=0 rustc +nightly --version >/dev/null 2>&1; then
    echo "fuzz: SKIPPED, because there is no nightly toolchain (rustup toolchain install nightly)"
    exit 0
fi
if ! cargo fuzz --version >/dev/null 2>&1; then
    cargo install --locked cargo-fuzz
fi

for target in "${targets[@]}"; do
    echo "fuzz: $target, for $seconds s"
    # With one codegen unit, the default, the build would take longer than a short run.
    # A graph alone takes about 100 bytes, so inputs may be long from the start.
    # The models are quadratic, so a wide tree of transients can take half a minute and be no hang.
    cargo +nightly fuzz run --sanitizer address --debug-assertions --codegen-units 16 "$target" -- \
        -max_total_time="$seconds" -max_len=1024 -len_control=0 -timeout=600 \
        -verbosity=0 -print_funcs=0 -print_final_stats=1 2>&1 | sed '/ # Uses: [0-9]*$/d; /^######/d'
done
echo "fuzz: passed: ${targets[*]}"
