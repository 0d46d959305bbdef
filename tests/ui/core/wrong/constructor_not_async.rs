use slotwire::Container;

struct Db;

fn connect() -> std::io::Result<Db> {
    Ok(Db)
}

fn main() {
    let mut services = Container::builder();
    services.async_singleton(connect);
}
