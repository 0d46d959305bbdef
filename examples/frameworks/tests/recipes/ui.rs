use crate::book_of;
use dioxus::core::NoOpMutations;
use dioxus::prelude::*;
use frameworks::ledger::{self, Batch};
use frameworks::ui::{Scoped, use_service};
use slotwire::Container;
use slotwire::Outcome::Success;
use std::cell::Cell;
use std::rc::Rc;

#[derive(Clone)]
struct IsShown(Rc<Cell<bool>>);

#[component]
fn Note(text: &'static str) -> Element {
    let batch = use_service::<Batch>()?;
    use_hook(|| batch.add(text).unwrap());
    rsx! { "{text}" }
}

fn app() -> Element {
    let is_shown = use_context::<IsShown>().0.get();
    rsx! {
        if is_shown {
            Scoped { author: "a",
                Note { text: "one" }
                Scoped { Note { text: "nested" } }
                Note { text: "two" }
            }
        }
        Scoped { author: "b", Note { text: "stays" } }
    }
}

fn mount() -> (VirtualDom, Container, impl Fn(&mut VirtualDom, bool)) {
    let container = ledger::services(9).build().unwrap();
    let is_shown = IsShown(Rc::new(Cell::new(true)));
    let dom = VirtualDom::new(app).with_root_context(container.clone());
    let mut dom = dom.with_root_context(is_shown.clone());
    dom.rebuild_in_place();
    let show = move |dom: &mut VirtualDom, shown| {
        is_shown.0.set(shown);
        dom.mark_dirty(ScopeId::APP);
        dom.render_immediate(&mut NoOpMutations);
    };
    (dom, container, show)
}

#[test]
fn a_render_keeps_the_scopes_that_are_mounted() {
    let (mut dom, container, show) = mount();
    show(&mut dom, true);
    assert_eq!(container.open_scopes(), 3);
    assert_eq!(book_of(&container).borrow().outcomes, []);
}

#[test]
fn unmounting_closes_that_subtrees_scopes_innermost_first() {
    let (mut dom, container, show) = mount();
    show(&mut dom, false);
    let book = book_of(&container).borrow().clone();
    assert_eq!(book.outcomes, [Success, Success]);
    assert_eq!(book.entries, ["a: nested", "a: one", "a: two"]);
    assert_eq!(container.open_scopes(), 1);

    show(&mut dom, true);
    assert_eq!(container.open_scopes(), 3);
}

#[test]
fn dropping_the_virtual_dom_closes_every_scope() {
    let (dom, container, _) = mount();
    drop(dom);
    assert_eq!(container.open_scopes(), 0);
    assert_eq!(book_of(&container).borrow().outcomes, [Success; 3]);
}
