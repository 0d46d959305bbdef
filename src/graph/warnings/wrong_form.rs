//! A `Result` or a future that became the service, for want of the `try_` or `async_` form.

use super::{Warning, WarningKind, live};
use crate::check::lookalikes::is_future;
use crate::plan::Plan;
use crate::register::Role;

pub(super) fn find(plan: &Plan, warnings: &mut Vec<Warning>) {
    for (_, entry) in live(plan).filter(|&(slot, _)| plan.dependents.of(slot).is_empty()) {
        let (name, lifetime) = (entry.key.type_name(), entry.lifetime);
        let is_result = name.starts_with("core::result::Result<");
        let rest = match entry.role {
            Role::Constructor if is_result => format!(
                "a `Result` that nothing depends on, so its error is never reported. \
                 Use `try_{lifetime}` in place of `{lifetime}`"
            ),
            Role::Constructor if is_future(name) => format!(
                "a future that nothing depends on, so it never runs. \
                 Use `async_{lifetime}`, with a future that yields a `Result`"
            ),
            Role::Value if is_result => {
                "a `Result` that nothing depends on. Handle the error before calling `value`".into()
            }
            Role::Value if is_future(name) => {
                "a future or a closure that nothing depends on, so it never runs. \
                 Give a constructor to `async_singleton` or `singleton`"
                    .into()
            }
            _ => continue,
        };
        warnings.push(Warning::new(WarningKind::WrongForm, &[entry], format!("{entry} is {rest}")));
    }
}
