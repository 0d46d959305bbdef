//! nject: wiring that the compiler turns into field accesses and struct literals.

use nject::{injectable, provider};

use crate::{
    graph::*,
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("nject", Kind::CompileTime)
        .note("A scope is one struct, whose fields cannot borrow each other, so only `Tx` is scoped and the other four are made by value at each resolve; \"scoped\" resolves `Tx`.")
        .note("Opening a scope makes `Tx`, so no scope is empty. It has no finalizers, so `Tx` uses `Drop`.")
        .singletons()
        .scopes()
        .requests()
        .builds()
        .finish()
}

#[injectable]
struct Tx<'a> {
    s0: &'a S0,
    #[inject(Transaction::begin())]
    state: Transaction,
}

impl Drop for Tx<'_> {
    #[inline]
    fn drop(&mut self) {
        self.state.finalize();
    }
}

#[injectable]
struct RepoA<'a> {
    s1: &'a S1,
    tx: &'a Tx<'a>,
}

#[injectable]
struct RepoB<'a> {
    s0: &'a S0,
    tx: &'a Tx<'a>,
}

#[injectable]
struct Service<'a> {
    s1: &'a S1,
    a: RepoA<'a>,
    b: RepoB<'a>,
}

#[injectable]
struct Handler<'a> {
    s0: &'a S0,
    service: Service<'a>,
}

#[injectable]
struct Job<'a> {
    s0: &'a S0,
    s1: &'a S1,
}

describe! {
    Tx<'_> { s0 } serial in state;
    RepoA<'_> { s1, tx };
    RepoB<'_> { s0, tx };
    Service<'_> { s1, a, b };
    Handler<'_> { s0, service };
    Job<'_> { s0, s1 };
}

macro_rules! app {
    ($($field:ident: $name:ident),*) => {
        #[provider]
        #[scope(Tx<'scope>)]
        #[derive(Default)]
        struct App {
            $(#[provide] $field: $name),*
        }
    };
}
with_singletons!(app);

impl Singletons for App {
    fn build() -> Self {
        Self::default()
    }

    singleton_methods!(|app, T| app.provide::<&T>());
}

impl Scopes for App {
    type Scope<'a> = AppScope<'a>;
    const CAN_BE_EMPTY: bool = false;

    #[inline]
    fn open(&self) -> AppScope<'_> {
        self.scope()
    }

    #[inline]
    fn scoped(scope: &AppScope<'_>, sink: &mut impl Sink) {
        sink.pointer(scope.provide::<&Tx>());
    }
}

impl Requests for App {
    #[inline]
    fn request(&self, sink: &mut impl Sink) {
        sink.value(self.scope().provide::<Handler>());
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        sink.value(self.provide::<Job>());
    }
}
