//! The shapes wired by hand. Each input and service is one `Arc::new`, the finalizer is a plain call,
//! and a pointer is cloned only where two holders need it.

use super::Work;
use super::graph::with_arc::*;
use super::graph::{self, CONFIG, Config, Id, PRIMARY, Pool, REPLICA, Rule, User};
use super::polling::block_on;
use futures_lite::future::zip;
use slotwire::Outcome::Success;
use std::hint::black_box;
use std::sync::Arc;

pub struct App {
    pool: Arc<Pool>,
    config: Arc<Config>,
}

impl Default for App {
    fn default() -> Self {
        Self { pool: Arc::new(PRIMARY), config: Arc::new(CONFIG) }
    }
}

#[inline]
fn inputs() -> (Arc<Id>, Arc<User>) {
    let (id, user) = graph::inputs();
    (Arc::new(id), Arc::new(user))
}

impl App {
    #[inline]
    fn service(&self, tx: &Arc<Tx>, user: Arc<User>) -> Arc<dyn Service> {
        let a = Arc::new(SqlRepoA(tx.clone(), self.config.clone()));
        let b = Arc::new(SqlRepoB(tx.clone(), user));
        Arc::new(Orders(a, b, self.config.clone()))
    }

    #[inline]
    fn handler(&self, tx: &Arc<Tx>, id: Arc<Id>, user: Arc<User>) -> Arc<Handler> {
        Arc::new(Handler(self.service(tx, user), id))
    }

    #[inline]
    fn in_transaction(&self, body: impl FnOnce(&Self, &Arc<Tx>)) {
        let app = black_box(self);
        let tx = Arc::new(Tx(app.pool.clone()));
        body(app, &tx);
        tx.end(Success);
    }

    pub async fn serve(&self, work: impl Work) {
        let (app, (id, user)) = (black_box(self), inputs());
        let tx = Arc::new(Tx::begin(app.pool.clone()).await.unwrap());
        work(&*app.handler(&tx, id, user));
        tx.end_async(Success).await;
    }
}

fn request(body: impl Fn(&App, &Arc<Tx>, Arc<Id>, Arc<User>)) -> impl FnMut() {
    let app = App::default();
    move || {
        let (id, user) = inputs();
        app.in_transaction(|app, tx| body(app, tx, id, user));
    }
}

fn async_request(body: impl Fn(&App, &Arc<Tx>, Arc<Id>, Arc<User>)) -> impl FnMut() {
    let app = App::default();
    move || {
        block_on(async {
            let (app, (id, user)) = (black_box(&app), inputs());
            let tx = Arc::new(Tx::begin(app.pool.clone()).await.unwrap());
            body(app, &tx, id, user);
            tx.end_async(Success).await;
        });
    }
}

pub fn traits(work: impl Work) -> impl FnMut() {
    request(move |app, tx, id, user| work(&*app.handler(tx, id, user)))
}

pub fn asynchronous(work: impl Work) -> impl FnMut() {
    let app = App::default();
    move || block_on(app.serve(work))
}

pub fn invoke(work: impl Work) -> impl FnMut() {
    request(move |app, tx, id, user| {
        work(&Call(app.handler(tx, id, user.clone()), user, app.config.clone()));
    })
}

pub fn invoke_async(work: impl Work) -> impl FnMut() {
    let app = App::default();
    let function = async move |handler, user, config| work(&Call(handler, user, config));
    move || {
        block_on(async {
            let (app, (id, user)) = (black_box(&app), inputs());
            let tx = Arc::new(Tx::begin(app.pool.clone()).await.unwrap());
            function(app.handler(&tx, id, user.clone()), user, app.config.clone()).await;
            tx.end_async(Success).await;
        });
    }
}

/// The inputs outlive the request, as those of a parent scope do.
pub fn kept_inputs(work: impl Work) -> impl FnMut() {
    let (app, (id, user)) = (App::default(), inputs());
    move || app.in_transaction(|app, tx| work(&*app.handler(tx, id.clone(), user.clone())))
}

pub fn names(work: impl Work) -> impl FnMut() {
    let replica = Arc::new(REPLICA);
    request(move |app, tx, id, user| {
        let handler = app.handler(tx, id, user.clone());
        let cursor = Arc::new(Cursor(replica.clone()));
        work(&*Arc::new(Report { handler, cursor, user: Some(user), cache: None }));
    })
}

#[inline]
fn rules(user: &Arc<User>) -> Vec<Arc<dyn Rule>> {
    vec![
        Arc::new(Limit::<0>(user.clone())),
        Arc::new(Limit::<1>(user.clone())),
        Arc::new(Limit::<2>(user.clone())),
    ]
}

pub fn list(work: impl Work) -> impl FnMut() {
    request(move |app, tx, id, user| {
        let rules = rules(&user);
        work(&*Arc::new(Checkout(app.handler(tx, id, user), rules)));
    })
}

pub fn transients_by_dep(work: impl Work) -> impl FnMut() {
    request(move |app, tx, id, user| {
        let [a, b] = [(); 2].map(|()| Arc::new(Query(app.pool.clone(), id.clone())));
        work(&*Arc::new(SharedQueries(app.handler(tx, id, user), a, b)));
    })
}

pub fn transients_by_value(work: impl Work) -> impl FnMut() {
    request(move |app, tx, id, user| {
        let [a, b] = [(); 2].map(|()| Query(app.pool.clone(), id.clone()));
        work(&*Arc::new(OwnedQueries(app.handler(tx, id, user), a, b)));
    })
}

pub fn decorator(work: impl Work) -> impl FnMut() {
    request(move |app, tx, id, user| {
        let bare = Arc::new(Route::Bare(app.handler(tx, id, user.clone())));
        work(&*Arc::new(Route::Guarded(bare, user)));
    })
}

pub fn trait_decorator(work: impl Work) -> impl FnMut() {
    request(move |app, tx, id, user| {
        let audited = Arc::new(Audited(app.service(tx, user.clone()), user));
        work(&AuditedHandler(&Arc::new(Handler(audited, id))));
    })
}

pub fn two_awaits(work: impl Work) -> impl FnMut() {
    let app = App::default();
    move || {
        block_on(async {
            let (app, (id, user)) = (black_box(&app), inputs());
            let session = Arc::new(Session::load(user.clone()).await.unwrap());
            let tx = Arc::new(Tx::begin(app.pool.clone()).await.unwrap());
            work(&*Arc::new(SignedIn(session, app.handler(&tx, id, user))));
            tx.end_async(Success).await;
        });
    }
}

pub fn join(work: impl Work) -> impl FnMut() {
    let app = App::default();
    move || {
        block_on(async {
            let (app, (id, user)) = (black_box(&app), inputs());
            let (session, tx) = zip(Session::load(user.clone()), Tx::begin(app.pool.clone())).await;
            let tx = Arc::new(tx.unwrap());
            work(&SignedIn(Arc::new(session.unwrap()), app.handler(&tx, id, user)));
            tx.end_async(Success).await;
        });
    }
}

/// By hand there is nothing to join: `Tx` is awaited once, and both are made from it.
pub fn join_on_one_tx(work: impl Work) -> impl FnMut() {
    async_request(move |app, tx, id, user| {
        let a: Arc<dyn RepoA> = Arc::new(SqlRepoA(tx.clone(), app.config.clone()));
        let b = Arc::new(SqlRepoB(tx.clone(), user));
        let service = Arc::new(Orders(a.clone(), b, app.config.clone()));
        black_box(&*a);
        work(&*Arc::new(Handler(service, id)));
    })
}

pub fn combined(work: impl Work) -> impl FnMut() {
    let replica = Arc::new(REPLICA);
    async_request(move |app, tx, id, user| {
        let handler = app.handler(tx, id.clone(), user.clone());
        let checkout = Arc::new(Checkout(handler.clone(), rules(&user)));
        let route = Arc::new(Route::Guarded(Arc::new(Route::Bare(handler)), user));
        let query = Arc::new(Query(app.pool.clone(), id));
        work(&*Arc::new(Page(checkout, Arc::new(Cursor(replica.clone())), route, query)));
    })
}

pub fn several_gets(work: impl Work) -> impl FnMut() {
    request(move |app, tx, id, user| {
        black_box(&**tx);
        let a: Arc<dyn RepoA> = Arc::new(SqlRepoA(tx.clone(), app.config.clone()));
        black_box(&*a);
        let b: Arc<dyn RepoB> = Arc::new(SqlRepoB(tx.clone(), user));
        black_box(&*b);
        let service: Arc<dyn Service> = Arc::new(Orders(a, b, app.config.clone()));
        black_box(&*service);
        work(&*Arc::new(Handler(service, id)));
    })
}
