//! Waiting for someone else's constructor, unless that would close a cycle of waits.

use super::{errors, trail};
use crate::error::ResolveError;
use crate::key::{Key, SlotId};
use crate::state::Site;
use crate::sync::{Condvar, Mutex, per_process};
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};

/// A constructor that waits. Other callers hold no claim, so they cannot be part of a cycle.
struct Wait {
    holds: Vec<usize>,
    wants: usize,
    path: Vec<Key>,
}

per_process! {
    static WAITS: Mutex<Vec<Arc<Wait>>> = Mutex::default();
}

pub(super) struct Listed(Arc<Wait>);

impl Drop for Listed {
    fn drop(&mut self) {
        WAITS.lock().retain(|wait| !Arc::ptr_eq(wait, &self.0));
    }
}

pub(super) fn list(
    site: Site<'_>,
    asked: SlotId,
    slot: SlotId,
) -> Result<Option<Listed>, ResolveError> {
    let Some((holds, path)) = trail::held_cells(site, asked, slot) else {
        return Ok(None);
    };
    let wants = site.cell_address(slot);
    let ours = Arc::new(Wait { holds, wants, path });
    let mut waits = WAITS.lock();
    let mut is_visited = vec![false; waits.len()];
    let mut chains = vec![(wants, ours.path.clone())];
    while let Some((wanted, path)) = chains.pop() {
        if ours.holds.contains(&wanted) {
            return Err(errors::cycle(path));
        }
        for (wait, is_visited) in waits.iter().zip(&mut is_visited) {
            if wait.holds.contains(&wanted) && !std::mem::replace(is_visited, true) {
                let onward = wait.path.iter().skip_while(|&key| Some(key) != path.last()).skip(1);
                chains.push((wait.wants, path.iter().chain(onward).cloned().collect()));
            }
        }
    }
    waits.push(ours.clone());
    Ok(Some(Listed(ours)))
}

/// Ends when the claim on `slot` does, whether or not it filled the cell.
pub(super) async fn for_claim(
    site: Site<'_>,
    asked: SlotId,
    slot: SlotId,
) -> Result<(), ResolveError> {
    let mut listed = None;
    poll_fn(|cx| {
        drop(listed.take());
        let Some(relay) = site.await_claim(slot, cx.waker()) else {
            return Poll::Ready(Ok(()));
        };
        listed = list(site, asked, slot)?;
        if let Some(relay) = relay.upgrade() {
            relay.assist(cx.waker());
        }
        Poll::Pending
    })
    .await
}

/// Like [`for_claim`]. The slot is not async, so its claim is held by a running thread.
#[cold]
pub(super) fn for_claim_blocking(
    site: Site<'_>,
    asked: SlotId,
    slot: SlotId,
) -> Result<(), ResolveError> {
    let signal = Arc::new(Signal(Mutex::new(false), Condvar::new()));
    if site.await_claim(slot, &Waker::from(signal.clone())).is_some() {
        let _listed = list(site, asked, slot)?;
        let mut is_released = signal.0.lock();
        while !*is_released {
            is_released = signal.1.wait(is_released).unwrap_or_else(|poison| poison.into_inner());
        }
    }
    Ok(())
}

struct Signal(Mutex<bool>, Condvar);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        *self.0.lock() = true;
        self.1.notify_one();
    }
}
