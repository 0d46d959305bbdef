//! The shapes through the container.

use super::Work;
use super::graph::with_dep::*;
use super::graph::{self, CONFIG, Cache, Config, Id, PRIMARY, Pool, REPLICA, Rule, User, Wired};
use super::polling::block_on;
use futures_lite::future::zip;
use slotwire::{Builder, Container, Dep, Lazy, Name, Named, Owned, Scope, interface};
use std::hint::black_box;
use std::sync::Arc;

/// Everything but `Tx`, from one of the graph's two modules.
macro_rules! all_but_tx {
    ($pointers:ident) => {{
        use graph::$pointers::{Handler, Orders, RepoA, RepoB, Service, SqlRepoA, SqlRepoB};
        let mut services = Container::builder();
        services.singleton(|| PRIMARY);
        services.singleton(|| CONFIG);
        services.input::<Id>();
        services.input::<User>();
        services.scoped(SqlRepoA).provides(interface!(dyn RepoA));
        services.scoped(SqlRepoB).provides(interface!(dyn RepoB));
        services.scoped(Orders).provides(interface!(dyn Service));
        services.scoped(Handler);
        services
    }};
}

pub fn sync_services() -> Builder {
    let mut services = all_but_tx!(with_dep);
    services.scoped(Tx).finalizer_with(|tx, ending| tx.end(ending.outcome()));
    services
}

pub fn async_services() -> Builder {
    let mut services = all_but_tx!(with_dep);
    services
        .async_scoped(Tx::begin)
        .async_finalizer_with(async |tx: Dep<Tx>, ending| tx.end_async(ending.outcome()).await);
    services
}

pub fn warm(services: Builder) -> Container {
    let container = services.build().unwrap();
    container.warm_up().unwrap();
    container
}

#[inline]
pub fn provide_inputs(scope: &Scope) {
    let (id, user) = graph::inputs();
    scope.provide(id).unwrap();
    scope.provide(user).unwrap();
}

#[inline]
pub fn open(container: &Container) -> Scope {
    let scope = black_box(container).scope();
    provide_inputs(&scope);
    scope
}

fn request(services: Builder, body: impl Fn(&Scope)) -> impl FnMut() {
    let container = warm(services);
    move || {
        let scope = open(&container);
        body(&scope);
        scope.close().unwrap();
    }
}

fn request_for<T: Wired + 'static>(services: Builder, work: impl Work) -> impl FnMut() {
    request(services, move |scope| work(&*scope.get::<T>().unwrap()))
}

pub async fn serve<T: Wired + 'static>(container: &Container, work: impl Work) {
    let scope = open(container);
    work(&*scope.resolve_async::<T>().await.unwrap());
    scope.close_async().await.unwrap();
}

fn async_request(services: Builder, body: impl AsyncFn(&Scope)) -> impl FnMut() {
    let container = warm(services);
    move || {
        block_on(async {
            let scope = open(&container);
            body(&scope).await;
            scope.close_async().await.unwrap();
        });
    }
}

pub fn traits(work: impl Work) -> impl FnMut() {
    request_for::<Handler>(sync_services(), work)
}

pub fn asynchronous(work: impl Work) -> impl FnMut() {
    let container = warm(async_services());
    move || block_on(serve::<Handler>(&container, work))
}

pub fn invoke(work: impl Work) -> impl FnMut() {
    request(sync_services(), move |scope| {
        scope.invoke(|handler, user, config| work(&Call(handler, user, config))).unwrap();
    })
}

pub fn invoke_async(work: impl Work) -> impl FnMut() {
    let container = warm(async_services());
    let function = move |handler: Dep<Handler>, user: Dep<User>, config: Dep<Config>| async move {
        work(&Call(handler, user, config));
    };
    move || {
        block_on(async {
            let scope = open(&container);
            scope.invoke_async(function).await.unwrap();
            scope.close_async().await.unwrap();
        });
    }
}

pub fn child(work: impl Work) -> impl FnMut() {
    let container = warm(sync_services());
    // A scope does not keep its container open, and must be dropped first.
    let parent_and_container = (open(&container), container);
    move || {
        let scope = black_box(&parent_and_container).0.child();
        work(&*scope.get::<Handler>().unwrap());
        scope.close().unwrap();
    }
}

pub fn lazy(work: impl Work) -> impl FnMut() {
    struct Dispatcher(Lazy<Handler>);
    let mut services = sync_services();
    services.scoped(Dispatcher);
    request(services, move |scope| work(&*scope.get::<Dispatcher>().unwrap().0.get().unwrap()))
}

pub fn arcs(work: impl Work) -> impl FnMut() {
    use graph::with_arc::{Handler, Tx};
    let mut services = all_but_tx!(with_arc);
    services.scoped(Tx).finalizer_with(|tx, ending| tx.end(ending.outcome()));
    request_for::<Handler>(services, work)
}

struct Replica;

impl Name for Replica {
    const NAME: &'static str = "replica";
}

fn register_cursor(services: &mut Builder) {
    services.singleton(|| REPLICA).named(Replica::NAME);
    services.scoped(|pool: Named<Replica, Dep<Pool>>| Cursor(pool.into_inner())).named("replica");
}

pub fn names(work: impl Work) -> impl FnMut() {
    let mut services = sync_services();
    register_cursor(&mut services);
    services.scoped(
        |handler,
         cursor: Named<Replica, Dep<Cursor>>,
         user: Option<Dep<User>>,
         cache: Option<Dep<Cache>>| Report {
            handler,
            cursor: cursor.into_inner(),
            user,
            cache,
        },
    );
    request_for::<Report>(services, work)
}

fn register_checkout(services: &mut Builder) {
    services.scoped(Limit::<0>).provides(interface!(dyn Rule));
    services.scoped(Limit::<1>).provides(interface!(dyn Rule));
    services.scoped(Limit::<2>).provides(interface!(dyn Rule));
    services.scoped(Checkout);
}

pub fn list(work: impl Work) -> impl FnMut() {
    let mut services = sync_services();
    register_checkout(&mut services);
    request_for::<Checkout>(services, work)
}

pub fn transients_by_dep(work: impl Work) -> impl FnMut() {
    let mut services = sync_services();
    services.transient(Query);
    services.scoped(SharedQueries);
    request_for::<SharedQueries>(services, work)
}

pub fn transients_by_value(work: impl Work) -> impl FnMut() {
    let mut services = sync_services();
    services.transient(Query);
    services.scoped(|handler, a: Owned<Query>, b: Owned<Query>| OwnedQueries(handler, a.0, b.0));
    request_for::<OwnedQueries>(services, work)
}

pub fn decorator(work: impl Work) -> impl FnMut() {
    let mut services = sync_services();
    services.scoped(Route::Bare);
    services.decorate(Route::Guarded);
    request_for::<Route>(services, work)
}

pub fn trait_decorator(work: impl Work) -> impl FnMut() {
    let mut services = sync_services();
    services.decorate(|inner: Dep<dyn Service>, user: Dep<User>| -> Arc<dyn Service> {
        Arc::new(Audited(inner, user))
    });
    request(services, move |scope| work(&AuditedHandler(&scope.get::<Handler>().unwrap())))
}

pub fn two_awaits(work: impl Work) -> impl FnMut() {
    let mut services = async_services();
    services.async_scoped(Session::load);
    services.scoped(SignedIn);
    let container = warm(services);
    move || block_on(serve::<SignedIn>(&container, work))
}

/// Two resolves that each await a constructor of their own.
pub fn join(work: impl Work) -> impl FnMut() {
    let mut services = async_services();
    services.async_scoped(Session::load);
    async_request(services, async move |scope| {
        let (session, handler) = zip(scope.resolve_async(), scope.resolve_async()).await;
        work(&SignedIn(session.unwrap(), handler.unwrap()));
    })
}

/// Two resolves that both need `Tx`, so that one waits for the other's constructor.
pub fn join_on_one_tx(work: impl Work) -> impl FnMut() {
    async_request(async_services(), async move |scope| {
        let (repo, handler) =
            zip(scope.resolve_async::<dyn RepoA>(), scope.resolve_async::<Handler>()).await;
        black_box(&*repo.unwrap());
        work(&*handler.unwrap());
    })
}

pub fn combined(work: impl Work) -> impl FnMut() {
    let mut services = async_services();
    register_checkout(&mut services);
    register_cursor(&mut services);
    services.scoped(Route::Bare);
    services.decorate(Route::Guarded);
    services.transient(Query);
    services.scoped(|checkout, cursor: Named<Replica, Dep<Cursor>>, route, query| {
        Page(checkout, cursor.into_inner(), route, query)
    });
    let container = warm(services);
    move || block_on(serve::<Page>(&container, work))
}

pub fn several_gets(work: impl Work) -> impl FnMut() {
    request(sync_services(), move |scope| {
        black_box(&*scope.get::<Tx>().unwrap());
        black_box(&*scope.get::<dyn RepoA>().unwrap());
        black_box(&*scope.get::<dyn RepoB>().unwrap());
        black_box(&*scope.get::<dyn Service>().unwrap());
        work(&*scope.get::<Handler>().unwrap());
    })
}
