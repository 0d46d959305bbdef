//! The registrations.

use orders::database::DbConfig;
use orders::journal::Journal;
use orders::prices::PriceFile;
use orders::server::Endpoint;
use std::path::PathBuf;

#[test]
fn the_wiring_has_no_warnings() {
    let prices = PriceFile { path: PathBuf::new(), bytes: Vec::new() };
    let (database, endpoint) = (DbConfig::at(PathBuf::new()), Endpoint::on_any_local_port());
    let services = orders::wiring::services(database, prices, endpoint, Journal::stdout());
    let graph = services.build().unwrap().graph();
    assert!(graph.warnings().is_empty(), "{:#?}", graph.warnings());
}
