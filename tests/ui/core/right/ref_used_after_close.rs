use slotwire::Container;

fn main() {
    let mut services = Container::builder();
    services.scoped(String::new);
    let container = services.build().unwrap();
    let scope = container.scope();
    let text = scope.get::<String>().unwrap();
    assert!(text.is_empty());
    scope.close().unwrap();
}
