//! The derive's input, checked.

use crate::attributes::{FieldOptions, Lifetime, Source, StructOptions};
use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Data, DeriveInput, Error, Fields, Generics, Ident, Member, Result, Type};

pub(crate) struct Service<'a> {
    pub(crate) ident: &'a Ident,
    pub(crate) generics: &'a Generics,
    pub(crate) lifetime: Lifetime,
    pub(crate) name: Option<TokenStream>,
    pub(crate) interfaces: Vec<Type>,
    pub(crate) checks_captives: bool,
    /// The path of the slotwire crate.
    pub(crate) library: TokenStream,
    pub(crate) fields: Vec<Field<'a>>,
}

pub(crate) struct Field<'a> {
    pub(crate) member: Member,
    pub(crate) ty: &'a Type,
    pub(crate) source: Source,
    pub(crate) is_cloned: bool,
}

impl<'a> Service<'a> {
    pub(crate) fn parse(input: &'a DeriveInput) -> Result<Self> {
        let fields = struct_fields(input)?;
        if let Some(lifetime) = input.generics.lifetimes().next() {
            let problem =
                "a service cannot borrow; remove this lifetime and hold a `Dep<T>` instead";
            return Err(Error::new_spanned(lifetime, problem));
        }
        let options = StructOptions::parse(&input.attrs)?;
        let Some(lifetime) = options.lifetime else {
            let problem = format!(
                "`{}` needs a lifetime; add `#[service(singleton)]`, `#[service(scoped)]` or \
                 `#[service(transient)]`",
                input.ident
            );
            return Err(Error::new_spanned(&input.ident, problem));
        };
        if let Some(span) = options.allow_captive.filter(|_| lifetime != Lifetime::Singleton) {
            let problem =
                "only a singleton is checked for captive dependencies; remove `allow_captive`";
            return Err(Error::new(span, problem));
        }
        let fields = fields.iter().zip(fields.members()).map(|(field, member)| {
            let FieldOptions { source, is_cloned } = FieldOptions::parse(&field.attrs)?;
            Ok(Field { member, ty: &field.ty, source, is_cloned })
        });
        Ok(Self {
            ident: &input.ident,
            generics: &input.generics,
            lifetime,
            library: library(Some(&options)),
            name: options.name,
            interfaces: options.interfaces,
            checks_captives: lifetime == Lifetime::Singleton && options.allow_captive.is_none(),
            fields: fields.collect::<Result<_>>()?,
        })
    }
}

pub(crate) fn library(options: Option<&StructOptions>) -> TokenStream {
    let chosen = options.and_then(|options| options.library.as_ref());
    chosen.map_or_else(|| quote!(::slotwire), ToTokens::to_token_stream)
}

fn struct_fields(input: &DeriveInput) -> Result<&Fields> {
    let keyword = match &input.data {
        Data::Struct(data) => return Ok(&data.fields),
        Data::Enum(data) => data.enum_token.span,
        Data::Union(data) => data.union_token.span,
    };
    let problem =
        "only a struct can derive `Service`; register this type with a constructor instead";
    Err(Error::new(keyword, problem))
}
