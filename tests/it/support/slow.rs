//! Services that a test finishes when it chooses, and a transaction that logs how it ended.

use super::{Gate, Log, Part, ok, register_async};
use slotwire::{Builder, Lifetime, Registration};

/// Registers a `T` whose async constructor waits for `gate`.
pub fn slow<'b, T: Part>(
    services: &'b mut Builder,
    lifetime: Lifetime,
    log: &Log,
    gate: &Gate,
) -> Registration<'b, T> {
    let (log, gate) = (log.clone(), gate.clone());
    register_async(services, lifetime, move |()| {
        let (log, opened) = (log.clone(), gate.opened());
        async move {
            opened.await;
            ok(log.make::<T>(()))
        }
    })
}

pub struct Tx;

/// Registers the scoped service [`Tx`].
pub fn transactions(services: &mut Builder, log: &Log) {
    let log = log.clone();
    services.scoped(|| Tx).finalizer_with(move |_, ending| {
        log.record("outcome", format_args!("{:?}", ending.outcome()));
    });
}

impl Log {
    /// What each [`Tx`] was told.
    pub fn outcomes(&self) -> String {
        self.subjects("outcome")
    }
}
