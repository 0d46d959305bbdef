//! Selects loom's primitives for this package alone, so that no `RUSTFLAGS` are needed.

fn main() {
    println!("cargo::rustc-cfg=slotwire_loom");
    println!("cargo::rerun-if-changed=build.rs");
}
