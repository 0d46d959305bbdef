//! The `where` clause of the derived impl.

use crate::attributes::Source;
use crate::model::Service;
use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Generics, Type};

/// The struct's own predicates, and that each type parameter can be shared between threads.
pub(crate) fn parameters(generics: &Generics) -> TokenStream {
    let own = generics.where_clause.iter().flat_map(|clause| &clause.predicates);
    let types = generics.type_params().map(|param| &param.ident);
    quote!(where #(#own,)* #(#types: ::core::marker::Send + ::core::marker::Sync + 'static,)*)
}

/// Adds that the struct itself can be.
///
/// `for<'_>` makes the compiler assume the bound, and test it once, at `add`. Otherwise each call
/// in the impl would repeat the error.
pub(crate) fn shareable(generics: &Generics) -> TokenStream {
    let clause = parameters(generics);
    quote!(#clause for<'__any> Self: ::core::marker::Send + ::core::marker::Sync + 'static,)
}

/// Adds whatever cannot be decided until the type parameters are known. The rest is left to the
/// impl's body, where an error points at the field.
pub(crate) fn service(service: &Service<'_>) -> TokenStream {
    let Service { generics, library, .. } = service;
    let mut clause = shareable(generics);
    for field in service.fields.iter().filter(|it| is_generic(it.ty.to_token_stream(), generics)) {
        let ty = field.ty;
        clause.extend(match field.source {
            _ if field.is_cloned => quote!(#ty: ::core::clone::Clone + 'static,),
            Source::Injected | Source::Named(_) => quote!(#ty: #library::Param,),
            Source::Default => quote!(#ty: ::core::default::Default,),
            Source::Expression(_) => continue,
        });
    }
    if !generics.params.is_empty() {
        let traits = service.interfaces.iter().filter_map(traits_of);
        clause.extend(quote!(#(Self: #traits,)*));
    }
    clause
}

fn traits_of(interface: &Type) -> Option<TokenStream> {
    match interface {
        Type::TraitObject(object) => Some(object.bounds.to_token_stream()),
        Type::Group(group) => traits_of(&group.elem),
        Type::Paren(paren) => traits_of(&paren.elem),
        _ => None,
    }
}

fn is_generic(tokens: TokenStream, generics: &Generics) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Group(group) => is_generic(group.stream(), generics),
        TokenTree::Ident(ident) => {
            generics.type_params().any(|param| param.ident == ident)
                || generics.const_params().any(|param| param.ident == ident)
        }
        TokenTree::Punct(_) | TokenTree::Literal(_) => false,
    })
}
