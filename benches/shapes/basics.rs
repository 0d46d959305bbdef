//! Operations on the plain graph, and baselines for them that use none of the container's code.

use crate::support::plain::{self, Config, Handler, Job, Singleton, by_hand::App, container};
use crate::support::type_map::TypeMap;
use arc_swap::{ArcSwap, Cache};
use slotwire::{Container, Scope};
use std::hint::black_box;
use std::sync::Arc;

fn map_of_twenty() -> TypeMap {
    let mut map = TypeMap::default();
    macro_rules! insert {
        ($($number:literal)*) => {
            $(map.insert(Singleton::<$number>(0));)*
        };
    }
    insert!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19);
    map
}

pub fn request(swappable: bool) -> impl FnMut() {
    let container = container(swappable);
    move || plain::request(&container)
}

pub fn request_by_hand() -> impl FnMut() {
    let app = App::default();
    move || drop(app.handler())
}

pub fn get_singleton(swappable: bool) -> impl FnMut() {
    let container = container(swappable);
    move || _ = black_box(&*black_box(&container).get::<Config>().unwrap())
}

/// A scope does not keep its container open, and must be dropped first.
fn scope_and_container() -> (Scope, Container) {
    let container = container(false);
    (container.scope(), container)
}

pub fn get_scoped() -> impl FnMut() {
    let both = scope_and_container();
    move || _ = black_box(&*black_box(&both).0.get::<Handler>().unwrap())
}

pub fn get_from_map() -> impl FnMut() {
    let map = map_of_twenty();
    move || {
        black_box(black_box(&map).get::<Config>().unwrap());
    }
}

pub fn get_from_handle() -> impl FnMut() {
    let container = container(true);
    let mut both = (container.handle::<Config>().unwrap(), container);
    move || _ = black_box(black_box(&mut both).0.get().unwrap())
}

pub fn load_from_cache() -> impl FnMut() {
    let mut cache = Cache::new(Arc::new(ArcSwap::from_pointee(Config::default())));
    move || _ = black_box(&**black_box(&mut cache).load())
}

pub fn empty_scope() -> impl FnMut() {
    let container = container(false);
    move || black_box(black_box(&container).scope()).close().unwrap()
}

pub fn one_arc() -> impl FnMut() {
    || drop(black_box(Arc::new(0_u64)))
}

pub fn create() -> impl FnMut() {
    let both = scope_and_container();
    move || drop(black_box(black_box(&both).0.create::<Job>().unwrap()))
}

pub fn create_at_root() -> impl FnMut() {
    let container = container(false);
    move || drop(black_box(black_box(&container).create::<Job>().unwrap()))
}

pub fn create_by_hand() -> impl FnMut() {
    let app = App::default();
    move || drop(black_box(black_box(&app).job()))
}

pub fn build() -> impl FnMut() {
    || drop(black_box(plain::services(false).build().unwrap()))
}

pub fn fill_map() -> impl FnMut() {
    || drop(black_box(map_of_twenty()))
}
