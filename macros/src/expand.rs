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
    let probe = probe(library, quote!(Self));
    // Outside the expansion, or the compiler would advise implementing the trait by hand.
    let service_trait = respanned(&quote!(#library::Service), ident.span());
    let (captive_checks, dispose_check) = (captive_checks(service), dispose_check(service));
    let marker = match service.lifetime {
        Lifetime::Singleton => None,
        Lifetime::Scoped => Some(quote!(DerivedScoped)),
        Lifetime::Transient => Some(quote!(DerivedTransient)),
    };
    let marker = marker.iter();
    quote! {
        #[automatically_derived]
        impl #impl_generics #service_trait for #ident #type_generics #bounds {
            fn __register(#services: &mut #library::Builder) -> #library::Registration<'_, Self> {
                use #library::__derive::probes::*;
                #(#names)*
                #captive_checks
                let #registration = #services.#lifetime(#constructor) #(#name)* #(#interfaces)*;
                #probe.__add_async_dispose(#probe.__add_dispose(#registration))
            }
        }

        #(
            #[automatically_derived]
            impl #impl_generics #library::__derive::#marker for #ident #type_generics #own_bounds {}
        )*

        #dispose_check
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

/// A variable that the user's expressions cannot see.
fn local(name: &str) -> Ident {
    format_ident!("__{name}", span = Span::mixed_site())
}

/// Moves `tokens` to `span`, so that an error in them points at the user's code.
fn respanned(tokens: &TokenStream, span: Span) -> TokenStream {
    let relocate = |mut token: TokenTree| {
        // `$crate` means nothing without its own span.
        if token.to_string() != "$crate" {
            token.set_span(span);
        }
        token
    };
    tokens.clone().into_iter().map(relocate).collect()
}

fn probe(library: &TokenStream, ty: impl ToTokens) -> TokenStream {
    quote!((&#library::__derive::Probe::<#ty>::NEW))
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

/// A closure whose parameters get their types from `__field`, which also checks them.
fn constructor(service: &Service<'_>) -> TokenStream {
    let library = &service.library;
    let (mut declarations, mut parameters, mut initializers) = (Vec::new(), Vec::new(), Vec::new());
    for (position, Field { member, ty, source, is_cloned }) in service.fields.iter().enumerate() {
        let parameter = local(&format!("parameter{position}"));
        let field = local(&format!("field{position}"));
        if source.is_injected() {
            let probe = probe(library, ty);
            let method = if *is_cloned { quote!(__clone_field) } else { quote!(__field) };
            declarations.push(quote!(let #field = #probe.#method::<#ty>();));
            parameters.push(quote!(#parameter));
        }
        let value = match source {
            Source::Injected => quote!(#field.take(#parameter)),
            Source::Named(_) => {
                let marker = name_marker_type(position);
                quote!(#field.take(#library::Named::<#marker, _>::into_inner(#parameter)))
            }
            Source::Default => quote!(<#ty as ::core::default::Default>::default()),
            Source::Expression(expression) => expression.clone(),
        };
        initializers.push(quote!(#member: #value));
    }
    while parameters.len() > MAX_ARITY {
        parameters = parameters.chunks(MAX_ARITY).map(|tuple| quote!((#(#tuple,)*))).collect();
    }
    quote!({
        #(#declarations)*
        move |#(#parameters),*| Self { #(#initializers),* }
    })
}

fn provides(library: &TokenStream, interface: &Type) -> TokenStream {
    let library = respanned(library, interface.span());
    quote_spanned!(interface.span()=> .provides(#library::interface!(#interface)))
}

/// Refuses a `Dispose` impl that covers only some instances of a generic struct.
///
/// This is an impl of its own because the bounds of the other one, such as `Self: Send`, would tell
/// the compiler too early what `_` is.
fn dispose_check(service: &Service<'_>) -> Option<TokenStream> {
    let Service { ident, generics, library, .. } = service;
    generics.params.first()?;
    let (impl_generics, type_generics, _) = generics.split_for_impl();
    let bounds = bounds::parameters(generics);
    let unknowns = generics.params.iter().map(|_| quote!(_));
    let probe = probe(library, quote!(#ident<#(#unknowns),*>));
    let checks = quote_spanned! {ident.span()=>
        #probe.__find_dispose().covers::<Self>();
        #probe.__find_async_dispose().covers::<Self>();
    };
    Some(quote! {
        #[automatically_derived]
        impl #impl_generics #library::__derive::DisposeCheck for #ident #type_generics #bounds {
            fn check() {
                use #library::__derive::probes::*;
                #checks
            }
        }
    })
}

fn captive_checks(service: &Service<'_>) -> TokenStream {
    let injected = service.fields.iter().filter(|field| field.source.is_injected());
    let mut checks = TokenStream::new();
    let mut check = |parameter: TokenStream, span: Span| {
        let probe = probe(&service.library, parameter);
        checks.extend(quote_spanned!(span=> #probe.__held().by::<Self>();));
    };
    for Field { ty, is_cloned, .. } in injected.filter(|_| service.checks_captives) {
        members(ty).into_iter().for_each(|ty| check(ty.to_token_stream(), ty.span()));
        if *is_cloned {
            // A clone holds its service as a `Dep` of it would.
            let library = &service.library;
            check(quote!(#library::Dep<#ty>), ty.span());
        }
    }
    checks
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
