//! Parsing `#[service(...)]`, on a struct and on a field.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::ToTokens;
use syn::meta::ParseNestedMeta;
use syn::parse::ParseStream;
use syn::spanned::Spanned;
use syn::{Attribute, Error, Expr, Lit, Meta, Path, Result, Token, Type};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lifetime {
    Singleton,
    Scoped,
    Transient,
}

impl Lifetime {
    /// The word in the attribute, which is also the name of the builder's method.
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Singleton => "singleton",
            Self::Scoped => "scoped",
            Self::Transient => "transient",
        }
    }

    fn from_word(word: &str) -> Option<Self> {
        [Self::Singleton, Self::Scoped, Self::Transient].into_iter().find(|it| it.word() == word)
    }
}

#[derive(Default)]
pub(crate) struct StructOptions {
    pub(crate) lifetime: Option<Lifetime>,
    pub(crate) name: Option<TokenStream>,
    pub(crate) interfaces: Vec<Type>,
    pub(crate) allow_captive: Option<Span>,
    pub(crate) library: Option<Path>,
}

impl StructOptions {
    pub(crate) fn parse(attributes: &[Attribute]) -> Result<Self> {
        let mut options = Self::default();
        for_each_option(attributes, "singleton", |word, meta| options.add(word, meta))?;
        Ok(options)
    }

    fn add(&mut self, word: &str, meta: &ParseNestedMeta<'_>) -> Result<()> {
        if let Some(lifetime) = Lifetime::from_word(word) {
            if let Some(first) = self.lifetime.replace(lifetime) {
                let first = first.word();
                return Err(
                    meta.error(format!("this service is already `{first}`; keep one lifetime"))
                );
            }
            return no_value(word, meta);
        }
        match word {
            "name" => set_once(&mut self.name, word, meta, name),
            "provides" => interface(meta).map(|interface| self.interfaces.push(interface)),
            "allow_captive" => set_once(&mut self.allow_captive, word, meta, |meta| {
                no_value(word, meta).map(|()| meta.path.span())
            }),
            "crate" => set_once(&mut self.library, word, meta, |meta| {
                value(meta, "crate = path::to::slotwire")?.call(Path::parse_mod_style)
            }),
            "clone" => Err(meta.error("`clone` belongs on each field that holds a clone")),
            "shared_with_children" => {
                Err(meta.error("call `.shared_with_children()` on what `add` returns"))
            }
            "default" => Err(meta.error(
                "`default` belongs on a field; to let others replace this service, \
                 call `.as_default()` on what `add` returns",
            )),
            _ => Err(meta.error(format!(
                "`{word}` is not an option of a service; use `singleton`, `scoped`, `transient`, \
                 `provides`, `name`, `allow_captive` or `crate`"
            ))),
        }
    }
}

/// Where a field's value comes from.
pub(crate) enum Source {
    Injected,
    Named(TokenStream),
    Default,
    Expression(TokenStream),
}

pub(crate) struct FieldOptions {
    pub(crate) source: Source,
    pub(crate) is_cloned: bool,
}

impl FieldOptions {
    pub(crate) fn parse(attributes: &[Attribute]) -> Result<Self> {
        let (mut source, mut clone) = (Source::Injected, None);
        for_each_option(attributes, "default", |word, meta| {
            if word == "clone" {
                return set_once(&mut clone, word, meta, |meta| {
                    no_value(word, meta).map(|()| meta.path.span())
                });
            }
            if !matches!(word, "name" | "default") {
                return Err(meta.error(format!(
                    "`{word}` is not an option of a field; use `name`, `clone` or `default`"
                )));
            }
            if !matches!(source, Source::Injected) {
                return Err(
                    meta.error("a field takes one `name` or one `default`; remove this one")
                );
            }
            source = match word {
                "name" => Source::Named(name(meta)?),
                _ if is_at_end(meta.input) => Source::Default,
                _ => Source::Expression(expression(value(meta, "default = 3")?)?),
            };
            Ok(())
        })?;
        if let Some(span) = clone.filter(|_| !source.is_injected()) {
            let problem = "a `default` field is not injected; remove `clone` or `default`";
            return Err(Error::new(span, problem));
        }
        Ok(Self { source, is_cloned: clone.is_some() })
    }
}

impl Source {
    pub(crate) fn is_injected(&self) -> bool {
        matches!(self, Self::Injected | Self::Named(_))
    }
}

fn for_each_option(
    attributes: &[Attribute],
    example: &str,
    mut add: impl FnMut(&str, &ParseNestedMeta<'_>) -> Result<()>,
) -> Result<()> {
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("service")) {
        if !matches!(attribute.meta, Meta::List(_)) {
            let problem = format!("options go in parentheses, as in `#[service({example})]`");
            return Err(Error::new_spanned(attribute, problem));
        }
        attribute.parse_nested_meta(|meta| {
            add(&meta.path.to_token_stream().to_string().replace(' ', ""), &meta)
        })?;
    }
    Ok(())
}

fn set_once<T>(
    option: &mut Option<T>,
    word: &str,
    meta: &ParseNestedMeta<'_>,
    parse: impl FnOnce(&ParseNestedMeta<'_>) -> Result<T>,
) -> Result<()> {
    if option.is_some() {
        return Err(meta.error(format!("`{word}` is given twice; remove this one")));
    }
    *option = Some(parse(meta)?);
    Ok(())
}

fn is_at_end(input: ParseStream<'_>) -> bool {
    input.is_empty() || input.peek(Token![,])
}

fn no_value(word: &str, meta: &ParseNestedMeta<'_>) -> Result<()> {
    match is_at_end(meta.input) {
        true => Ok(()),
        false => Err(meta.error(format!("`{word}` takes no value; put a comma between options"))),
    }
}

fn value<'a>(meta: &ParseNestedMeta<'a>, example: &str) -> Result<ParseStream<'a>> {
    (meta.value().ok().filter(|value| !is_at_end(value)))
        .ok_or_else(|| meta.error(format!("this option needs a value, as in `{example}`")))
}

fn name(meta: &ParseNestedMeta<'_>) -> Result<TokenStream> {
    let input = value(meta, "name = \"replica\"")?;
    match input.fork().parse::<Lit>() {
        Ok(Lit::Str(_)) | Err(_) => expression(input),
        Ok(other) => Err(Error::new_spanned(other, "a name is a string, or a `&str` constant")),
    }
}

fn interface(meta: &ParseNestedMeta<'_>) -> Result<Type> {
    let input = value(meta, "provides = dyn Trait")?;
    let advice = "write the trait object without quotes, as in `provides = dyn Trait`";
    if input.peek(syn::LitStr) {
        return Err(input.error(advice));
    }
    input.parse()
}

/// Without its `full` feature syn knows no closures, blocks or arrays. Those have their commas
/// inside brackets, so they are taken as they are, up to the next option.
fn expression(input: ParseStream<'_>) -> Result<TokenStream> {
    let ahead = input.fork();
    if ahead.parse::<Expr>().is_ok() && is_at_end(&ahead) {
        return input.parse::<Expr>().map(ToTokens::into_token_stream);
    }
    std::iter::from_fn(|| (!is_at_end(input)).then(|| input.parse::<TokenTree>())).collect()
}
