//! The instance of a start-up job or a worker.

use super::stop::StopSignal;
use crate::error::BoxError;
use crate::hooks::BoxFuture;
use crate::sync::Mutex;

type Call = BoxFuture<Result<(), BoxError>>;

/// A call of the user's function that has its arguments and has not begun. So a checked swap can
/// make a worker's successor while the worker still runs.
pub(crate) struct Work {
    /// The signal that is among those arguments, if any is.
    pub(crate) stop: StopSignal,
    call: Mutex<Option<Call>>,
}

impl Work {
    pub(crate) fn new(stop: StopSignal, call: Call) -> Self {
        Self { stop, call: Mutex::new(Some(call)) }
    }

    pub(crate) fn take(&self) -> Call {
        self.call.lock().take().expect("a container runs once, and starts each instance once")
    }
}
