//! nject: wiring that the compiler turns into field accesses and struct literals.

use nject::{injectable, provider};

use crate::{
    graph::*,
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("nject", Kind::CompileTime)
        .singletons()
        .scopes()
        .requests()
        .builds()
        .traits::<layered::App>()
        .finish()
}

#[injectable]
struct Tx<'a> {
    s0: &'a S0,
    #[inject(Transaction::begin())]
    state: Transaction,
}

finalize_on_drop!(Tx<'_>);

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

describe_services!('_);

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

mod layered {

    use nject::{injectable, provider};

    use super::Tx;
    use crate::{
        graph::{
            S0, S1,
            layered::{self, Id, Inputs, User},
        },
        harness::{Sink, TraitRequests},
    };

    layered::traits!();
    layered::implement!('_);

    #[injectable]
    struct RepoA<'a> {
        tx: &'a Tx<'a>,
        s1: &'a S1,
    }

    #[injectable]
    struct RepoB<'a> {
        tx: &'a Tx<'a>,
        user: &'a User,
    }

    #[injectable]
    struct Service<'a> {
        #[inject(|repo: RepoA<'a>| Box::new(repo))]
        a: Box<dyn AnyRepoA + 'a>,
        #[inject(|repo: RepoB<'a>| Box::new(repo))]
        b: Box<dyn AnyRepoB + 'a>,
        s1: &'a S1,
    }

    #[injectable]
    struct Handler<'a> {
        #[inject(|service: Service<'a>| Box::new(service))]
        service: Box<dyn AnyService + 'a>,
        id: &'a Id,
    }

    #[provider]
    #[scope(Tx<'scope>)]
    #[scope(#[arg] Id)]
    #[scope(#[arg] User)]
    #[derive(Default)]
    pub struct App {
        #[provide]
        s0: S0,
        #[provide]
        s1: S1,
    }

    impl TraitRequests for App {
        fn build() -> Self {
            Self::default()
        }

        #[inline]
        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            sink.value(self.scope(Id::new(inputs.id), User::new(inputs.user)).provide::<Handler>());
        }
    }
}
