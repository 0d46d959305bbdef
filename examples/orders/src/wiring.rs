//! Every service, and how long it lives.

use crate::auth::{Credentials, User};
use crate::database::{Db, DbConfig, Tx};
use crate::journal::Journal;
use crate::prices::{Menu, PriceFile, PriceList};
use crate::repository::{Orders, SqlOrders};
use crate::request::RequestId;
use slotwire::{Builder, Container, interface};

/// Returns the builder, so that a test can still replace a service.
pub fn services(database: DbConfig, prices: PriceFile, journal: Journal) -> Builder {
    let mut services = Container::builder();

    let errors = journal.clone();
    services.on_error(move |error| errors.note(format_args!("error: {error}")));
    services.value(journal);

    services.value(database);
    services.async_singleton(Db::connect).async_finalizer(Db::close);

    // A swap of the file makes the list and the menu anew, and leaves the pool alone.
    services.value(prices).swappable();
    services.try_singleton(PriceList::parse);
    services.singleton(Menu::render);

    services.input::<RequestId>();
    services.input::<Credentials>();
    services.async_scoped(User::load);
    services.scoped(Tx::new).async_finalizer_with(Tx::finish);
    services
        .scoped(SqlOrders::new)
        .finalizer(SqlOrders::note_close)
        .provides(interface!(dyn Orders));

    services
}
