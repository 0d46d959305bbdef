#![forbid(unsafe_code, unused_imports, unused_qualifications, unused_parens)]

use slotwire as di;

trait Ticks: Send + Sync {}

macro_rules! clock {
    ($name:ident) => {
        #[derive(di::Service)]
        #[service(singleton, provides = dyn Ticks, crate = $crate::di)]
        struct $name;

        impl Ticks for $name {}
    };
}

clock!(Clock);

fn main() {
    di::Container::builder().add::<Clock>();
}
