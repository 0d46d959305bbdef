//! Where errors go when no hook is set.

use crate::support::*;
use slotwire::Container;
use std::process::Command;

const IN_CHILD: &str = "SLOTWIRE_TEST_DEFAULT_HOOK";

/// Runs itself in a child process, because the test harness cannot capture standard error.
#[test]
fn errors_that_nobody_receives_are_printed() {
    if std::env::var_os(IN_CHILD).is_some() {
        let mut services = Container::builder();
        services.value(0_u8).finalizer(|_| Err(Oops("disk full")));
        return drop(services.build().unwrap());
    }
    let child = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "default_hook::errors_that_nobody_receives_are_printed"])
        .env(IN_CHILD, "1")
        .output()
        .unwrap();
    assert!(child.status.success());
    assert_mentions(&String::from_utf8_lossy(&child.stderr), &["`u8`", "disk full"]);
}
