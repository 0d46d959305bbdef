//! Where the service says what it does. A larger program would use `tracing`.

use std::fmt::Display;
use std::io::Write;
use std::sync::Arc;

#[derive(Clone)]
pub struct Journal(Arc<dyn Fn(String) + Send + Sync>);

impl Journal {
    pub fn new(write_line: impl Fn(String) + Send + Sync + 'static) -> Self {
        Self(Arc::new(write_line))
    }

    pub fn stdout() -> Self {
        // Unlike `println!`, this survives a closed pipe.
        Self::new(|line| drop(writeln!(std::io::stdout(), "{line}")))
    }

    pub fn note(&self, line: impl Display) {
        (self.0)(line.to_string());
    }
}
