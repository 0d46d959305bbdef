//! A streamed body that closes its scope before the client can see that it has ended.

use super::BROKEN_UPLOAD;
use super::request::{RequestScope, Verdict};
use crate::Outcome;
use bytes::Bytes;
use std::task::{Context, Poll, ready};

/// A framework's response body. It finishes with a tail `T`, such as trailers, or an error `E`.
pub(super) trait Source<T, E> {
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Piece<T, E>>;

    /// The tail of a body that simply stops.
    fn empty_tail(&self) -> T;

    /// Whether a tail is worth waiting for, now that the declared length has been reached.
    fn promises_tail(&self) -> bool {
        false
    }
}

pub(super) enum Piece<T, E> {
    Data(Bytes),
    End(T),
    Error(E),
}

/// What a framework's rules say about the end of a body.
pub(super) trait TailRules<T> {
    fn outcome(&self, tail: &T) -> Outcome;

    /// Whether the client would read the response as a success, if it ended with `tail`.
    fn claims_success(&self, tail: &T) -> bool;

    /// A tail that tells the client of a failure. Without one, the body ends in an error.
    fn void(&self, tail: T) -> Option<T>;
}

pub(super) struct ScopedStream<S, T, E, R> {
    // Declared before `scope`, so that it lets go of its services before they are finalized.
    source: Option<S>,
    /// Bytes still due, if the client was told a length.
    remaining: Option<u64>,
    /// The chunk that completes that length. It would look like the end, so it waits for the close.
    last_chunk: Option<Bytes>,
    /// The piece that ends the body, which waits likewise.
    end: Option<Piece<T, E>>,
    outcome: Outcome,
    scope: Option<RequestScope<R>>,
}

impl<S, T, E, R> ScopedStream<S, T, E, R> {
    /// `outcome` is that of the response's head. The body can only make it worse.
    pub(super) fn new(
        source: S,
        length: Option<u64>,
        outcome: Outcome,
        scope: RequestScope<R>,
    ) -> Self {
        let (source, scope) = (Some(source), Some(scope));
        Self { source, remaining: length, last_chunk: None, end: None, outcome, scope }
    }

    /// How many bytes are yet to be handed on, if that is known.
    #[cfg(feature = "tower")]
    pub(super) fn length(&self) -> Option<u64> {
        let held = self.last_chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        self.remaining.map(|remaining| remaining + held)
    }
}

impl<S: Source<T, E>, T, E: From<&'static str>, R: TailRules<T>> ScopedStream<S, T, E, R> {
    /// `None` after the piece that ended the body.
    pub(super) fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Option<Piece<T, E>>> {
        while let Some(source) = &mut self.source {
            let is_complete = self.remaining == Some(0) && !source.promises_tail();
            let piece = match source.poll_piece(cx) {
                Poll::Ready(piece) => piece,
                // A server would stop here, so the source may never end.
                Poll::Pending if is_complete => Piece::End(source.empty_tail()),
                Poll::Pending => return Poll::Pending,
            };
            match piece {
                Piece::Data(chunk) => {
                    if let Some(chunk) = self.admit(chunk) {
                        return Poll::Ready(Some(Piece::Data(chunk)));
                    }
                }
                Piece::End(_) if self.remaining.is_some_and(|remaining| remaining > 0) => {
                    self.finish(broken("the response body is shorter than its declared length"));
                }
                end => self.finish(end),
            }
        }
        if let Some(scope) = &mut self.scope {
            if ready!(scope.poll_close(self.outcome, cx)) == Verdict::Void {
                let cause = "the request's scope did not close as a success";
                self.end = self.end.take().map(|end| void(end, scope.rules(), cause));
            }
            self.scope = None;
        }
        let is_complete = matches!(self.end, Some(Piece::End(_)));
        let last_chunk = self.last_chunk.take().filter(|_| is_complete);
        Poll::Ready(last_chunk.map(Piece::Data).or_else(|| self.end.take()))
    }

    /// Counts `chunk`, and returns it if it can be sent now.
    fn admit(&mut self, chunk: Bytes) -> Option<Bytes> {
        let Some(remaining) = self.remaining.filter(|_| !chunk.is_empty()) else {
            return Some(chunk);
        };
        self.remaining = Some(remaining.saturating_sub(chunk.len() as u64));
        match remaining.checked_sub(chunk.len() as u64) {
            Some(1..) => return Some(chunk),
            Some(0) => self.last_chunk = Some(chunk),
            None => self.finish(broken("the response body is longer than its declared length")),
        }
        None
    }

    fn finish(&mut self, mut end: Piece<T, E>) {
        self.source = None;
        match (&end, &self.scope) {
            (Piece::End(tail), Some(scope)) if scope.has_broken_upload() => {
                self.outcome = Outcome::Failure;
                if scope.rules().claims_success(tail) {
                    end = void(end, scope.rules(), BROKEN_UPLOAD);
                }
            }
            _ if self.outcome != Outcome::Success => {}
            (Piece::End(tail), Some(scope)) => self.outcome = scope.rules().outcome(tail),
            _ => self.outcome = Outcome::Failure,
        }
        self.end = Some(end);
    }
}

/// Turns the end of a body into one that the client reads as a failure.
fn void<T, E: From<&'static str>>(
    end: Piece<T, E>,
    rules: &impl TailRules<T>,
    cause: &'static str,
) -> Piece<T, E> {
    match end {
        Piece::End(tail) => rules.void(tail).map_or_else(|| broken(cause), Piece::End),
        error => error,
    }
}

fn broken<T, E: From<&'static str>>(message: &'static str) -> Piece<T, E> {
    Piece::Error(message.into())
}
