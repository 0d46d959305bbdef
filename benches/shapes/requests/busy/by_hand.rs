//! The busy server wired by hand: one `Arc::new` for the input and for each service.

use super::graph::with_arc::*;
use super::graph::{CONFIG, Config, Pool, User};
use super::traffic::Request;
use super::turns::AnyTask;
use super::wiring::Wiring;
use std::sync::Arc;

pub struct ByHand {
    pool: Arc<Pool>,
    config: Arc<Config>,
}

impl ByHand {
    #[inline]
    fn top<const R: u8>(&self, tx: &Arc<Tx>, user: Arc<User>) -> Arc<Top<R>> {
        let a = Arc::new(A(tx.clone(), self.config.clone()));
        let b = Arc::new(B(tx.clone(), user));
        let c = Arc::new(C(tx.clone(), self.config.clone()));
        let d = Arc::new(D(a, b.clone()));
        let e = Arc::new(E(c, self.config.clone()));
        let f = Arc::new(F(d, e));
        Arc::new(Top(f, Arc::new(G(b, self.config.clone()))))
    }
}

impl Wiring for ByHand {
    type Turns = AnyTask;

    fn build(_: u8, pool: Pool) -> Self {
        Self { pool: Arc::new(pool), config: Arc::new(CONFIG) }
    }

    async fn route<const R: u8>(&self, request: Request) {
        let user = Arc::new(User(request.user));
        let tx = Arc::new(Tx::begin(self.pool.clone()).await);
        self.top::<R>(&tx, user).handle(request).await;
        tx.end(true).await;
    }
}
