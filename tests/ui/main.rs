//! What the compiler says about the usual mistakes.
//!
//! Each program in a `wrong` folder has a twin in `right`, which follows the message's advice and
//! must compile and run. The wording is that of one compiler release. After a change, run
//! `TRYBUILD=overwrite cargo test --features derive --test ui` and read the difference.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

const GROUPS: &[&str] = if cfg!(feature = "derive") { &["core", "derive"] } else { &["core"] };

fn files(group: &str, folder: &str, extension: &str) -> impl Iterator<Item = PathBuf> {
    let entries = fs::read_dir(format!("tests/ui/{group}/{folder}")).unwrap();
    (entries.map(|entry| entry.unwrap().path()))
        .filter(move |path| path.extension().is_some_and(|it| it == extension))
}

/// Kept apart from the twins, so that trybuild uses `cargo check`, as an editor does.
#[test]
#[cfg_attr(miri, ignore = "runs the compiler")]
fn each_mistake_gets_its_message() {
    let cases = trybuild::TestCases::new();
    GROUPS.iter().for_each(|group| cases.compile_fail(format!("tests/ui/{group}/wrong/*.rs")));
}

#[test]
#[cfg_attr(miri, ignore = "runs the compiler")]
fn each_twin_compiles_and_runs() {
    let cases = trybuild::TestCases::new();
    GROUPS.iter().for_each(|group| cases.pass(format!("tests/ui/{group}/right/*.rs")));
}

#[test]
#[cfg_attr(miri, ignore = "reads files")]
fn each_mistake_has_a_twin() {
    for group in GROUPS {
        let names = |folder| -> BTreeSet<OsString> {
            files(group, folder, "rs").map(|path| path.file_name().unwrap().into()).collect()
        };
        assert_eq!(names("wrong"), names("right"));
    }
}

/// The compiler words such a note differently when the `rust-src` component is installed.
#[test]
#[cfg_attr(miri, ignore = "reads files")]
fn no_message_points_into_the_standard_library() {
    for path in GROUPS.iter().flat_map(|group| files(group, "wrong", "stderr")) {
        assert!(!fs::read_to_string(&path).unwrap().contains("$RUST"), "{}", path.display());
    }
}
