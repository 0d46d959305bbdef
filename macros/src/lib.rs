//! `#[derive(Service)]` for slotwire. Use it through slotwire's `derive` feature.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod attributes;
mod bounds;
mod expand;
mod model;

use proc_macro::TokenStream;
use syn::{DeriveInput, parse_macro_input};

#[allow(missing_docs, reason = "documented where slotwire re-exports it, so its examples compile")]
#[proc_macro_derive(Service, attributes(service))]
pub fn derive_service(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    match model::Service::parse(&input) {
        Ok(service) => expand::service(&service),
        Err(error) => expand::rejected(&input, &error),
    }
    .into()
}
