use slotwire::{AsyncDispose, Dep, Ending, Service};
use std::error::Error;

#[derive(Service)]
#[service(scoped)]
struct Buffer<T: Send + Sync>(Dep<T>);

impl<T: Send + Sync> AsyncDispose for Buffer<T> {
    async fn dispose_async(&self, _: Ending) -> Result<(), Box<dyn Error + Send + Sync>> {
        Ok(())
    }
}

fn main() {}
