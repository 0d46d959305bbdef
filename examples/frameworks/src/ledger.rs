//! The services that every recipe uses: a store, and a unit of work that commits to it.

use axum::http::StatusCode;
use slotwire::tower::{Rejection, ScopeLayer, TransactionalLayer};
use slotwire::{Builder, Container, Dep, Ending, Outcome};
use std::sync::{Mutex, PoisonError};
use tokio::sync::watch;

pub fn services(capacity: usize) -> Builder {
    let mut services = Container::builder();
    services.value(Ledger { capacity, book: watch::Sender::default() });
    services.input::<Author>();
    services.scoped(Batch::new).finalizer_with(Batch::finish);
    services
}

/// Takes the author from a header, which is also where gRPC keeps its metadata.
pub fn scope_layer(container: Container) -> TransactionalLayer {
    ScopeLayer::transactional(container).inputs(|request, scope| {
        let name = (request.headers.get("x-author").and_then(|name| name.to_str().ok()))
            .ok_or_else(|| Rejection::new(StatusCode::UNAUTHORIZED, "x-author is missing"))?;
        Ok(scope.provide(Author(name.into()))?)
    })
}

#[derive(Clone)]
pub struct Author(pub String);

pub struct Ledger {
    capacity: usize,
    book: watch::Sender<Book>,
}

#[derive(Clone, Debug, Default)]
pub struct Book {
    pub entries: Vec<String>,
    /// How each batch ended, in order.
    pub outcomes: Vec<Outcome>,
}

impl Ledger {
    pub fn watch(&self) -> watch::Receiver<Book> {
        self.book.subscribe()
    }
}

/// Entries that reach the ledger together, or not at all.
pub struct Batch {
    ledger: Dep<Ledger>,
    author: Dep<Author>,
    entries: Mutex<Vec<String>>,
}

impl Batch {
    fn new(ledger: Dep<Ledger>, author: Dep<Author>) -> Self {
        Self { ledger, author, entries: Mutex::default() }
    }

    /// Returns how many entries the batch now has.
    pub fn add(&self, text: &str) -> Result<usize, &'static str> {
        if text.is_empty() {
            return Err("an entry cannot be empty");
        }
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        entries.push(format!("{}: {text}", self.author.0));
        Ok(entries.len())
    }

    fn finish(&self, ending: Ending) -> Result<(), &'static str> {
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let mut result = Ok(());
        self.ledger.book.send_modify(|book| {
            book.outcomes.push(ending.outcome());
            let fits = book.entries.len() + entries.len() <= self.ledger.capacity;
            match ending.outcome() {
                Outcome::Success if fits => book.entries.append(&mut entries),
                Outcome::Success => result = Err("the ledger is full"),
                _ => {}
            }
        });
        result
    }
}
