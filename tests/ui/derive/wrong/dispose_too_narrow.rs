use slotwire::{Dep, Dispose, Ending, Service};
use std::error::Error;

trait Flush {}

#[derive(Service)]
#[service(scoped)]
struct Buffer<T>(Dep<T>);

impl<T: Flush + Send> Dispose for Buffer<T>
where
    Self: Sync,
{
    fn dispose(&self, _: Ending) -> Result<(), Box<dyn Error + Send + Sync>> {
        Ok(())
    }
}

fn main() {}
