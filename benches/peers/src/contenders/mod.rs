//! One file per contender.

mod arc_swap;
mod by_hand_arc;
mod by_hand_stack;
mod dependency_injector;
mod dill;
mod ferrous_di;
mod froodi;
mod more_di;
mod nject;
mod shaku;
mod slotwire;
mod type_map;

use crate::harness::Contender;

/// Every contender, in the order of the report's rows.
pub fn all() -> Vec<Contender> {
    vec![
        slotwire::contender(),
        dependency_injector::contender(),
        dependency_injector::frozen_contender(),
        ferrous_di::contender(),
        froodi::contender(),
        more_di::contender(),
        dill::contender(),
        shaku::contender(),
        nject::contender(),
        by_hand_arc::contender(),
        by_hand_stack::contender(),
        type_map::contender(),
        arc_swap::contender(),
    ]
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_contender_does_the_same_work() {
        super::all().iter().for_each(super::Contender::check);
    }
}
