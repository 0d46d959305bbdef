use slotwire::Container;

fn main() {
    let mut services = Container::builder();
    services.scoped(String::new);
    let container = services.build().unwrap();
    let text = {
        let scope = container.scope();
        scope.get::<String>().unwrap()
    };
    assert!(text.is_empty());
}
