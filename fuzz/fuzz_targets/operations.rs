#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    slotwire_models::operations::check(bytes);
});
