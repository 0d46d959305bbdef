//! Every service and how long it lives, and the work that the program does.

use crate::auth::{Credentials, User};
use crate::database::{self, DbConfig, ExportPool, Tx};
use crate::journal::Journal;
use crate::outbox;
use crate::prices::{Menu, PriceFile, PriceList};
use crate::repository::{Orders, SqlOrders};
use crate::request::{Origin, RequestId};
use crate::server::{self, Endpoint};
use slotwire::{Builder, Container, cloning, interface};

/// Returns the builder, so that a test can still replace a service.
pub fn services(
    database: DbConfig,
    prices: PriceFile,
    endpoint: Endpoint,
    journal: Journal,
) -> Builder {
    let mut services = Container::builder();

    let errors = journal.clone();
    services.on_error(move |error| errors.note(format_args!("error: {error}")));
    services.value(journal.clone());

    services.value(database);
    services.async_singleton(database::connect).async_finalizer(move |pool| {
        let journal = journal.clone();
        async move {
            pool.close().await;
            journal.note("pool closed");
        }
    });
    // Under `cloning`, a constructor takes the pool by value, as it would with no container.
    services.singleton(cloning(ExportPool::beside)).async_finalizer(ExportPool::close);

    // A swap of the file makes the list and the menu anew, and leaves the pool alone.
    services.value(prices).swappable();
    services.try_singleton(PriceList::parse);
    services.singleton(Menu::render);

    services.input::<RequestId>();
    services.input::<Credentials>();
    services.async_scoped(cloning(User::load));
    services.scoped(Origin);
    services.scoped(cloning(Tx::new)).async_finalizer_with(Tx::finish);
    services
        .scoped(SqlOrders::new)
        .finalizer(SqlOrders::note_close)
        .provides(interface!(dyn Orders));

    services.value(endpoint);
    services.on_start("schema", database::create_schema);
    services.worker("http", server::serve);
    services.worker("outbox", cloning(outbox::relay));

    services
}
