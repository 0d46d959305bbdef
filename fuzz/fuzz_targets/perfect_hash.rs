#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    slotwire_models::perfect_hash::check(bytes);
});
