//! The code that the derive writes: the registration that one would write by hand, and the checks.

use crate::attributes::{Lifetime, Source, StructOptions};
use crate::bounds;
use crate::model::{self, Field, Service};
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DeriveInput, Error, Ident, Type};

/// The most parameters that a constructor, or one tuple among them, can have.
const MAX_ARITY: usize = 16;

pub(crate) fn service(service: &Service<'_>) -> TokenStream {
    let Service { ident, library, .. } = service;
    let (impl_generics, type_generics, own_bounds) = service.generics.split_for_impl();
    let bounds = bounds::service(service);
    let (services, registration) = (local("services"), local("registration"));
    let lifetime = Ident::new(service.lifetime.word(), Span::call_site());
    let names = service.fields.iter().enumerate().filter_map(|it| name_marker(library, it));
    let constructor = constructor(service);
    let name = service.name.iter().map(|name| quote_spanned!(name.span()=> .named(#name)));
    let interfaces = service.interfaces.iter().map(|interface| provides(library, interface));
    let finalizers = finalizers(service, &registration);
    let (captive_checks, sharing_check) = (captive_checks(service), sharing_check(service));
    let marker = match service.lifetime {
        Lifetime::Singleton => None,
        Lifetime::Scoped => Some(quote!(DerivedScoped)),
        Lifetime::Transient => Some(quote!(DerivedTransient)),
    };
    let marker = marker.iter();
    quote! {
        #[automatically_derived]
        impl #impl_generics #library::Service for #ident #type_generics #bounds {
            fn __register(#services: &mut #library::Builder) -> #library::Registration<'_, Self> {
                #[allow(unused_imports)]
                use #library::__derive::probes::*;
                #(#names)*
                #captive_checks
                let #registration = #services.#lifetime(#constructor) #(#name)* #(#interfaces)*;
                #finalizers
                #registration
            }
        }

        #(
            #[automatically_derived]
            impl #impl_generics #library::__derive::#marker for #ident #type_generics #own_bounds {}
        )*

        #sharing_check
    }
}

/// The error, and an impl that keeps `add::<T>()` from raising a second one.
pub(crate) fn rejected(input: &DeriveInput, error: &Error) -> TokenStream {
    let (ident, error) = (&input.ident, error.to_compile_error());
    let library = model::library(StructOptions::parse(&input.attrs).ok().as_ref());
    let (impl_generics, type_generics, _) = input.generics.split_for_impl();
    let bounds = bounds::shareable(&input.generics);
    quote! {
        #error

        #[automatically_derived]
        impl #impl_generics #library::Service for #ident #type_generics #bounds {
            fn __register(_: &mut #library::Builder) -> #library::Registration<'_, Self> {
                ::core::unreachable!()
            }
        }
    }
}

/// A variable that the user's expressions cannot see. A constant of the same name still could.
fn local(name: &str) -> Ident {
    format_ident!("__{name}", span = Span::mixed_site())
}

/// Moves `tokens` to `span`, so that an error in them points at the user's code.
fn located(tokens: &TokenStream, span: Span) -> TokenStream {
    let relocate = |mut token: TokenTree| {
        token.set_span(token.span().located_at(span));
        token
    };
    tokens.clone().into_iter().map(relocate).collect()
}

fn name_marker_type(position: usize) -> Ident {
    format_ident!("__NameOfField{position}")
}

fn name_marker(
    library: &TokenStream,
    (position, field): (usize, &Field<'_>),
) -> Option<TokenStream> {
    let Source::Named(name) = &field.source else { return None };
    let marker = name_marker_type(position);
    Some(quote! {
        struct #marker;
        impl #library::Name for #marker {
            const NAME: &'static str = #name;
        }
    })
}

struct Parameter {
    pattern: TokenStream,
    ty: TokenStream,
}

fn constructor(service: &Service<'_>) -> TokenStream {
    let library = &service.library;
    let mut parameters = Vec::new();
    let mut initializers = Vec::new();
    for (position, Field { member, ty, source }) in service.fields.iter().enumerate() {
        let variable = local(&format!("field{position}"));
        let checked = quote!(<#ty as #library::__derive::Field>::Param);
        let mut inject = |ty| parameters.push(Parameter { pattern: quote!(#variable), ty });
        let value = match source {
            Source::Injected => {
                inject(checked);
                quote!(#variable)
            }
            Source::Named(_) => {
                let marker = name_marker_type(position);
                inject(quote!(#library::Named<#marker, #checked>));
                quote!(#library::Named::into_inner(#variable))
            }
            Source::Default => quote!(<#ty as ::core::default::Default>::default()),
            Source::Expression(expression) => expression.clone(),
        };
        initializers.push(quote!(#member: #value));
    }
    while parameters.len() > MAX_ARITY {
        parameters = parameters.chunks(MAX_ARITY).map(tuple).collect();
    }
    let parameters = parameters.iter().map(|Parameter { pattern, ty }| quote!(#pattern: #ty));
    quote!(|#(#parameters),*| Self { #(#initializers),* })
}

fn tuple(members: &[Parameter]) -> Parameter {
    let patterns = members.iter().map(|member| &member.pattern);
    let types = members.iter().map(|member| &member.ty);
    Parameter { pattern: quote!((#(#patterns,)*)), ty: quote!((#(#types,)*)) }
}

fn provides(library: &TokenStream, interface: &Type) -> TokenStream {
    let span = interface.span();
    let library = located(library, span);
    quote_spanned!(span=> .provides(#library::interface!(#interface)))
}

/// Probes for `Dispose` and `AsyncDispose` while the type parameters are still unknown. An impl
/// that covers only some of them is then found too, and fails to compile instead of being skipped.
fn finalizers(service: &Service<'_>, registration: &Ident) -> TokenStream {
    let ident = service.ident;
    let library = located(&service.library, ident.span());
    let unknowns = service.generics.params.iter().map(|_| quote!(_));
    let probe =
        quote_spanned!(ident.span()=> (&#library::__derive::Probe::<#ident<#(#unknowns),*>>::NEW));
    quote_spanned! {ident.span()=>
        let #registration = #probe.__add_dispose(#registration);
        let #registration = #probe.__add_async_dispose(#registration);
    }
}

fn captive_checks(service: &Service<'_>) -> TokenStream {
    let injected = service.fields.iter().filter(|field| field.source.is_injected());
    let held = injected.filter(|_| service.checks_captives).flat_map(|field| members(field.ty));
    held.map(|ty| {
        let (library, span) = (&service.library, ty.span());
        let probe = quote!((&#library::__derive::Probe::<#ty>::NEW));
        quote_spanned!(span=> #probe.__held().by::<Self>();)
    })
    .collect()
}

/// The type itself or, for a tuple, each type in it.
fn members(ty: &Type) -> Vec<&Type> {
    match ty {
        Type::Tuple(tuple) => tuple.elems.iter().flat_map(members).collect(),
        Type::Group(group) => members(&group.elem),
        Type::Paren(paren) => members(&paren.elem),
        _ => vec![ty],
    }
}

/// Tests the bound that the impl assumes. That of a generic struct is tested by `add`.
fn sharing_check(service: &Service<'_>) -> Option<TokenStream> {
    let (ident, library) = (service.ident.to_token_stream(), &service.library);
    (service.generics.params.is_empty())
        .then(|| quote!(const _: () = #library::__derive::services_are_send_and_sync::<#ident>();))
}
