use slotwire::Container;

fn main() {
    let mut services = Container::builder();
    services.scoped(String::new);
    let container = services.build().unwrap();
    let text = {
        let scope = container.scope();
        scope.resolve::<String>().unwrap()
    };
    assert!(text.is_empty());
}
