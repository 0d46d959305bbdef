//! A container in which a `Member` is loaded from a token, for `respond_to` and the extractors.

use crate::fixture::User;
use slotwire::{Container, Dep, Lazy, Outcome, interface};
use std::error::Error;
use std::sync::{Arc, Mutex};
use std::{fmt, io};

type BoxError = Box<dyn Error + Send + Sync>;

/// An input, and each framework's extractor for it.
pub struct Token(pub String);
pub struct Member(pub String);
/// Two constructors above the one that fails.
pub struct Inbox(pub Dep<Mailbox>);
pub struct Mailbox(pub Dep<Member>);
/// Resolves from within its constructor, so the error is one `ResolveError` inside another.
pub struct Profile;

pub trait Clock: Send + Sync {
    fn now(&self) -> u32;
}

pub struct Noon;

impl Clock for Noon {
    fn now(&self) -> u32 {
        12
    }
}

#[derive(Debug)]
pub struct BadToken;

#[derive(Debug)]
pub struct Expired(BadToken);

impl fmt::Display for BadToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("bad token")
    }
}

impl fmt::Display for Expired {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("expired")
    }
}

impl Error for BadToken {}

impl Error for Expired {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.0)
    }
}

/// Each of these fails with a `BadToken`, wrapped in another way.
pub const BAD_TOKENS: [&str; 5] = ["bad", "expired", "in-io", "in-box", "in-arc"];

fn load(token: Dep<Token>) -> Result<Member, BoxError> {
    Err(match &*token.0 {
        "bad" => Box::new(BadToken),
        "expired" => Box::new(Expired(BadToken)),
        "in-io" => Box::new(io::Error::other(BadToken)),
        "in-box" => Box::new(Box::new(BadToken)),
        "in-arc" => Box::new(Arc::new(BadToken)),
        "outage" => "the database is down".into(),
        name => return Ok(Member(name.into())),
    })
}

pub struct Accounts {
    pub container: Container,
    /// What the hook was told.
    errors: Arc<Mutex<Vec<String>>>,
    /// What the finalizer of each `Token` heard.
    outcomes: Arc<Mutex<Vec<Outcome>>>,
}

impl Accounts {
    pub fn new() -> Self {
        let (errors, outcomes) = <(Arc<Mutex<Vec<_>>>, Arc<Mutex<Vec<_>>>)>::default();
        let (reported, heard) = (errors.clone(), outcomes.clone());
        let mut services = Container::builder();
        services.on_error(move |error| reported.lock().unwrap().push(error.to_string()));
        services.input::<Token>().finalizer_with(move |_, ending| {
            heard.lock().unwrap().push(ending.outcome());
        });
        services.input::<User>();
        services.try_scoped(load);
        services.scoped(Mailbox);
        services.async_scoped(async |mailbox: Dep<Mailbox>| io::Result::Ok(Inbox(mailbox)));
        services.try_scoped(|member: Lazy<Member>| member.get().map(|_| Profile));
        services.singleton(|| Noon).provides(interface!(dyn Clock)).in_arc();
        Self { container: services.build().unwrap(), errors, outcomes }
    }

    pub fn take_errors(&self) -> Vec<String> {
        std::mem::take(&mut self.errors.lock().unwrap())
    }

    pub fn take_outcomes(&self) -> Vec<Outcome> {
        std::mem::take(&mut self.outcomes.lock().unwrap())
    }
}
