//! What the compiler says about the usual mistakes.
//!
//! Each program in a `wrong` folder has a twin in `right`, which follows the message's advice and
//! must compile and run. The wording is that of one compiler release, so on any other the
//! `wrong` programs only have to fail. After a change, run with that release
//! `TRYBUILD=overwrite cargo test --features derive --test ui` and read the difference.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// How `rustc --version` starts for the compiler that the `.stderr` files came from.
const SNAPSHOT_COMPILER: &str = "rustc 1.95.0 ";

/// Names a folder of copies of the `wrong` programs, to be compiled in their place.
const COPIES: &str = "SLOTWIRE_UI_COPIES";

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
    if let Some(copies) = env::var_os(COPIES) {
        trybuild::TestCases::new().compile_fail(Path::new(&copies).join("*.rs"));
    } else if is_snapshot_compiler() {
        let cases = trybuild::TestCases::new();
        GROUPS.iter().for_each(|group| cases.compile_fail(format!("tests/ui/{group}/wrong/*.rs")));
    } else {
        each_mistake_fails_to_compile();
    }
}

fn is_snapshot_compiler() -> bool {
    let compiler = env::var_os("RUSTC").unwrap_or_else(|| "rustc".into());
    let version = Command::new(compiler).arg("--version").output().unwrap().stdout;
    version.starts_with(SNAPSHOT_COMPILER.as_bytes())
}

/// trybuild accepts any wording only while it overwrites snapshots, so it is given copies. It takes
/// that mode from the environment, which is safe to set only for a new process.
fn each_mistake_fails_to_compile() {
    let copies = Path::new(env!("CARGO_TARGET_TMPDIR")).join("ui-wrong");
    if copies.exists() {
        fs::remove_dir_all(&copies).unwrap();
    }
    fs::create_dir_all(&copies).unwrap();
    let mut snapshots = Vec::new();
    for group in GROUPS {
        for path in files(group, "wrong", "rs") {
            let copy = copies.join(format!("{group}_{}", path.file_name().unwrap().display()));
            fs::copy(path, &copy).unwrap();
            snapshots.push(copy.with_extension("stderr"));
        }
    }
    let mut this_test = Command::new(env::current_exe().unwrap());
    this_test.args(["--exact", "each_mistake_gets_its_message"]);
    let status = this_test.env(COPIES, &copies).env("TRYBUILD", "overwrite").status().unwrap();
    assert!(status.success() && snapshots.iter().all(|snapshot| snapshot.exists()));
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
