#!/usr/bin/env bash
# Prints the compile time and code size that 200 services add to a release build.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/src"
cp "$root/Cargo.lock" "$work"
cat >"$work/Cargo.toml" <<TOML
[package]
name = "sized"
edition = "2024"

[dependencies]
slotwire = { path = "$root" }
TOML

# Each service takes two earlier ones. The first half are singletons and the rest are scoped.
write_program() {
    local -i count=$1 number
    local lifetime
    echo '#![allow(dead_code)] use slotwire::*; struct S0;'
    for ((number = 1; number <= count; number++)); do
        echo "struct S$number(Dep<S$((number - 1))>, Dep<S$((number / 2))>);"
    done
    echo 'fn main() { let mut services = Container::builder(); services.value(S0);'
    for ((number = 1; number <= count; number++)); do
        lifetime=$([ $((number * 2)) -le "$count" ] && echo singleton || echo scoped)
        echo "services.$lifetime(S$number);"
    done
    echo "let container = services.build().unwrap(); container.scope().get::<S$count>().unwrap(); }"
}

measure() {
    local -i count=$1 start
    write_program "$count" >"$work/src/main.rs"
    start=$(date +%s%N)
    cargo build --quiet --release --manifest-path "$work/Cargo.toml" --target-dir "$work/target"
    echo -n "$((count + 1)) services: $((($(date +%s%N) - start) / 1000000)) ms, "
    "$work/target/release/sized"
    size "$work/target/release/sized" | awk 'NR == 2 { print int(($1 + $2) / 1024) " KiB of code and data" }'
}

echo -n "with slotwire and its dependencies, "
measure 1
measure 2
measure 202
