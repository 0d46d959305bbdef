//! A trait whose implementations show how they were put together.

use slotwire::{Dep, Name};

pub trait Text: Send + Sync {
    fn text(&self) -> String;
}

/// `N` only tells the types apart.
pub struct Word<const N: u8 = 0>(pub &'static str);

impl<const N: u8> Text for Word<N> {
    fn text(&self) -> String {
        self.0.into()
    }
}

struct Layer(String, Dep<dyn Text>);

impl Text for Layer {
    fn text(&self) -> String {
        format!("{}({})", self.0, self.1.text())
    }
}

/// Reads `name(inner)`.
pub fn layer(name: impl ToString, inner: Dep<dyn Text>) -> Box<dyn Text> {
    Box::new(Layer(name.to_string(), inner))
}

pub fn texts(list: &[impl AsRef<dyn Text>]) -> String {
    Vec::from_iter(list.iter().map(|member| member.as_ref().text())).join(" ")
}

pub struct Spare;

impl Name for Spare {
    const NAME: &'static str = "spare";
}
