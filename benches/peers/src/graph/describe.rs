//! A common picture of a resolved service, so that one check covers every contender's types.

/// A service instance and everything it holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub name: &'static str,
    pub address: usize,
    /// Tells one `Tx` from the next, which may reuse its address. For an input, its value.
    pub serial: Option<u64>,
    pub holds: Vec<Node>,
}

impl Node {
    /// The names alone, as in `Job(S0, S1)`.
    pub fn shape(&self) -> String {
        if self.holds.is_empty() {
            return self.name.to_owned();
        }
        let held: Vec<_> = self.holds.iter().map(Self::shape).collect();
        format!("{}({})", self.name, held.join(", "))
    }

    /// Every node called `name`, once for each path that reaches it.
    pub fn find(&self, name: &str) -> Vec<&Node> {
        let own = (self.name == name).then_some(self);
        let held = self.holds.iter().flat_map(|node| node.find(name));
        own.into_iter().chain(held).collect()
    }
}

pub trait Describe {
    fn describe(&self) -> Node;
}

/// Implements [`Describe`] from the names of the fields that hold other services.
macro_rules! describe {
    ($($name:ident $(<$life:lifetime>)? { $($field:ident),* } $(serial in $state:ident)?;)*) => {$(
        impl $crate::graph::Describe for $name $(<$life>)? {
            fn describe(&self) -> $crate::graph::Node {
                $crate::graph::Node {
                    name: stringify!($name),
                    address: std::ptr::from_ref(self).addr(),
                    serial: None $(.or(Some(self.$state.serial())))?,
                    holds: vec![$(self.$field.describe()),*],
                }
            }
        }
    )*};
}
pub(crate) use describe;
