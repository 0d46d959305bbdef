#!/usr/bin/env bash
# Checks strict provenance, then runs the tests under AddressSanitizer and ThreadSanitizer.
#
#   scripts/sanitize.sh [provenance] [address] [thread]     (default: all three)
#
# SLOTWIRE_STRESS multiplies the rounds of the stress test and the cases of the property tests.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

stages=("$@")
[[ $# -gt 0 ]] || stages=(provenance address thread)
for stage in "${stages[@]}"; do
    if [[ ! $stage =~ ^(provenance|address|thread)$ ]]; then
        echo "sanitize: there is no stage '$stage'. Choose from: provenance address thread" >&2
        exit 2
    fi
done

if ! RUSTUP_AUTO_INSTALL=0 rustc +nightly --version >/dev/null 2>&1; then
    echo "sanitize: SKIPPED, because there is no nightly toolchain (rustup toolchain install nightly)"
    exit 0
fi

host=$(rustc +nightly --print host-tuple)
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-target}/sanitize
export CARGO_INCREMENTAL=0
mkdir -p "$CARGO_TARGET_DIR"
out=$(cd "$CARGO_TARGET_DIR" && pwd)
flags=()

# Naming the target keeps the flags away from build scripts and macros.
run_tests() {
    CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]}") \
        cargo +nightly test --quiet --locked --target "$host" --no-fail-fast \
        -p slotwire -p slotwire-models --features slotwire/tokio "$@"
}

provenance() {
    cargo +nightly rustc --quiet --locked -p slotwire --lib --profile check \
        --features tokio,tracing -- -Zcrate-attr='feature(strict_provenance_lints)' \
        -D unknown_lints -D fuzzy_provenance_casts -D lossy_provenance_casts
}

address() {
    # The sanitizer sees misuse only of memory that has been freed, so threads keep no spares.
    flags=(-Zsanitizer=address -Cforce-frame-pointers=yes --cfg slotwire_no_spares)
    ASAN_OPTIONS=detect_leaks=1:detect_stack_use_after_return=1 \
        run_tests --test it --test properties --test findings -- --skip leaks_on_purpose::
    ASAN_OPTIONS=detect_leaks=0 run_tests --test it -- leaks_on_purpose::
}

# Builds fuzz/tsan/std_sync.rs, which says why, and adds the flags that link it in.
wrap_std_sync() {
    local symbols entry symbol names=() wrapped=(__tsan_atomic64_fetch_sub __tsan_atomic_thread_fence)
    symbols=$(nm --dynamic --defined-only "$(rustc +nightly --print target-libdir)"/libstd-*.so)
    for entry in \
        MUTEX_LOCK_CONTENDED='5futex.*5Mutex14lock_contended' \
        CONDVAR_WAIT='5futex.*7Condvar4wait' \
        CONDVAR_WAIT_TIMEOUT='5futex.*7Condvar12wait_timeout' \
        BARRIER_WAIT='4sync7barrier.*7Barrier4wait' \
        ONCE_CALL='5futex.*4Once4call' \
        SCOPED_THREAD_ENDS='9ScopeData29decrement_num_running_threads'; do
        if ! symbol=$(grep -m1 -oE "_R\w*${entry#*=}$" <<<"$symbols"); then
            echo "sanitize: this nightly's std has no ${entry%%=*}. Update fuzz/tsan/std_sync.rs" >&2
            exit 1
        fi
        names+=("${entry%%=*}=$symbol")
        wrapped+=("$symbol")
    done
    # Cargo does not watch the object, so its name changes with its source.
    local object
    object=$out/std_sync-$(cksum <fuzz/tsan/std_sync.rs | cut -d' ' -f1).o
    env "${names[@]}" rustc +nightly --edition 2024 --crate-type lib -O -D warnings \
        --emit "obj=$object" fuzz/tsan/std_sync.rs
    flags+=("-Clink-arg=$object" "${wrapped[@]/#/-Clink-arg=-Wl,--wrap=}")
}

# A false report comes in only some runs, so the sound programs run many times.
calibrate() {
    local program=$out/calibration report test
    rustc +nightly --edition 2024 --test -g -D warnings "${flags[@]}" -o "$program" \
        fuzz/tsan/calibration.rs
    for _ in {1..50}; do
        "$program" --quiet sound:: >/dev/null
    done
    for test in in_a_scoped_thread in_a_drop_under_an_arc; do
        report=$("$program" --exact "racy::$test" 2>&1 || true)
        if [[ $report != *"ThreadSanitizer: data race"*write_second* ]]; then
            echo "sanitize: the race in $test went unreported. Check fuzz/tsan/" >&2
            exit 1
        fi
    done
}

# The property tests run on one thread, so they are left out.
thread() {
    flags=(-Zsanitizer=thread -Cunsafe-allow-abi-mismatch=sanitizer)
    wrap_std_sync
    local -x TSAN_OPTIONS="suppressions='$PWD/fuzz/tsan/suppressions.txt'"
    calibrate
    run_tests --test it
}

passed=()
for stage in "${stages[@]}"; do
    if [[ $stage == thread && $host != *-linux-gnu ]]; then
        echo "sanitize: thread SKIPPED, because it needs std's Linux locks and a GNU-style linker"
        continue
    fi
    echo "sanitize: $stage"
    "$stage"
    passed+=("$stage")
done
echo "sanitize: passed: ${passed[*]}"
