//! Ten thousand registrations for the table to be measured against.
//!
//! They must be distinct types to enter the perfect hash. This is a crate of its own so that it
//! can be compiled without optimisation: none of it is timed.

use std::marker::PhantomData;

use slotwire::Builder;

struct Digit<const N: u8>;
struct Numbered<Digits>(PhantomData<Digits>);

macro_rules! each_digit {
    ($name:ident calls $next:ident) => {
        fn $name<Prefix: Send + Sync + 'static>(services: &mut Builder) {
            each_digit!($next services Prefix 0 1 2 3 4 5 6 7 8 9);
        }
    };
    ($next:ident $services:ident $prefix:ident $($digit:literal)*) => {
        $($next::<($prefix, Digit<$digit>)>($services);)*
    };
}

/// An input has a bucket, a cell and a room like any scoped service, and compiles far quicker.
fn one<Digits: Send + Sync + 'static>(services: &mut Builder) {
    services.input::<Numbered<Digits>>();
}

each_digit!(ten calls one);
each_digit!(hundred calls ten);
#[cfg(not(debug_assertions))]
each_digit!(thousand calls hundred);
#[cfg(not(debug_assertions))]
each_digit!(ten_thousand calls thousand);

/// Registers 10,000 scoped slots, each of its own type. A debug build is never timed, so it
/// makes do with 100 and compiles in seconds.
pub fn register(services: &mut Builder) {
    #[cfg(debug_assertions)]
    hundred::<()>(services);
    #[cfg(not(debug_assertions))]
    ten_thousand::<()>(services);
}
