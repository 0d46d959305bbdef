//! Finalizers with their types erased.

use crate::arena::{Dep, Node, NodeRef, Task};
use crate::ending::Ending;
use crate::error::BoxError;
use crate::function::Sealed;
use std::sync::Arc;

type Finalized = Result<(), BoxError>;
type Run = dyn Fn(NodeRef<'_>, &Ending) -> Finalized + Send + Sync;
type Start = dyn Fn(Node, &Ending) -> Task + Send + Sync;

#[derive(Clone)]
pub(crate) enum Finalizer {
    Sync(Arc<Run>),
    Async(Arc<Start>),
}

impl Finalizer {
    pub(super) fn new<T: ?Sized + 'static, R: FinalizerResult>(
        finalize: impl Fn(&T, Ending) -> R + Send + Sync + 'static,
    ) -> Self {
        Self::Sync(Arc::new(move |node, ending| finalize(node.value(), *ending).into_result()))
    }

    pub(super) fn asynchronous<T: ?Sized + 'static, F>(
        finalize: impl Fn(Dep<T>, Ending) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output: FinalizerResult> + Send + 'static,
    {
        Self::Async(Arc::new(move |node, ending| {
            let start = || finalize(Dep::from_node(node), *ending);
            Task::new(start, FinalizerResult::into_result)
        }))
    }
}

/// What a finalizer may return: `()` or `Result<(), E>`. It is sealed.
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.value(1_u8).finalizer(|_| println!("done"));
/// services.value(2_u16).finalizer(|_| std::io::Write::flush(&mut std::io::stdout()));
/// services.build()?.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "a finalizer cannot return `{Self}`",
    label = "expected `()` or `Result<(), E>`",
    note = "if this is a future, use `async_finalizer`",
    note = "`E` is anything that converts into `Box<dyn Error + Send + Sync>`"
)]
pub trait FinalizerResult {
    #[doc(hidden)]
    const SEALED: Sealed;

    #[doc(hidden)]
    fn into_result(self) -> Finalized;
}

impl FinalizerResult for () {
    const SEALED: Sealed = Sealed;

    #[inline]
    fn into_result(self) -> Finalized {
        Ok(())
    }
}

impl<E: Into<BoxError>> FinalizerResult for Result<(), E> {
    const SEALED: Sealed = Sealed;

    #[inline]
    fn into_result(self) -> Finalized {
        self.map_err(Into::into)
    }
}

/// Names `!` on stable Rust, so that `|_| todo!()` is accepted as a finalizer.
pub trait Returns {
    type Output;
}

impl<R> Returns for fn() -> R {
    type Output = R;
}

#[doc(hidden)]
#[diagnostic::do_not_recommend]
impl FinalizerResult for <fn() -> ! as Returns>::Output {
    const SEALED: Sealed = Sealed;

    fn into_result(self) -> Finalized {
        self
    }
}
