//! A dependency as a parameter declares it: an edge of the graph that is not yet linked.

use crate::arena::take::{Note, Wants};
use crate::key::{How, Key};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Count {
    One,
    Optional,
    All,
    ByName,
    /// Added by `depends_on`.
    Argument,
    /// No service: the place where the `Argument`s are taken.
    ArgumentList,
    /// No service: a way to the container itself.
    Container,
    /// No service: the signal to stop.
    StopSignal,
}

#[derive(Clone)]
pub(crate) struct Need {
    pub(crate) key: Key,
    pub(crate) how: How,
    pub(crate) count: Count,
    /// The parameter is a wide pointer, so its wire may cast.
    pub(crate) is_wide: bool,
}

impl Need {
    pub(crate) fn argument(key: Key) -> Self {
        Self { key, how: How::Share, count: Count::Argument, is_wide: false }
    }

    pub(crate) fn all(wants: &Wants) -> Vec<Self> {
        let mut needs = Vec::new();
        add(&mut needs, wants, Count::One, None);
        needs
    }
}

fn add(needs: &mut Vec<Need>, wants: &Wants, count: Count, name: Option<&str>) {
    let (key, how, count) = match *wants {
        Wants::One(shape, how) | Wants::Wide(shape, how) => (shape.key(name), how, count),
        Wants::Noted(Note::About(shape, how), _) => (shape.key(name), how, count),
        Wants::Noted(Note::Arguments, _) => (Key::of::<()>(), How::Share, Count::ArgumentList),
        Wants::Noted(Note::Container, _) => (Key::of::<()>(), How::Share, Count::Container),
        Wants::Noted(Note::StopSignal, _) => (Key::of::<()>(), How::Share, Count::StopSignal),
        Wants::Noted(Note::Name(name), inner) => return add(needs, inner, count, Some(name)),
        Wants::Noted(Note::Nothing, inner) => return add(needs, inner, count, name),
        Wants::Optional(member) => return add(needs, member, Count::Optional, name),
        Wants::List(member) => return add(needs, member, Count::All, name),
        Wants::ByName(member) => return add(needs, member, Count::ByName, name),
        Wants::Tuple(members) => {
            return members.iter().for_each(|member| add(needs, member, count, name));
        }
    };
    needs.push(Need { key, how, count, is_wide: matches!(wants, Wants::Wide(..)) });
}
