//! A builder that registers the same wiring with sync or async constructors.

use super::{ALL_RULES, Log, Oops, Part, block_on, mistake_kinds, watched, yield_now};
use slotwire::{BuildError, Builder, Container, Dep, Lifetime, MistakeKind, Param};
use slotwire::{Registration, ResolveError, Rules, Scope};
use std::error::Error;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Style {
    Sync,
    Async,
}

pub struct Rig {
    builder: Builder,
    log: Log,
    pub style: Style,
    pub chosen_rules: Rules,
}

/// Sync constructors, under the default rules.
pub fn rig() -> (Rig, Log) {
    Rig::new(Rules::Standard, Style::Sync)
}

/// Runs `test` with sync constructors and with async ones.
pub fn each_style(test: fn(Rig, Log, Style)) {
    run_under(&[Rules::Standard], test);
}

/// Runs `test` in both styles under all three rules.
pub fn each_setup(test: fn(Rig, Log, Style)) {
    run_under(&ALL_RULES, test);
}

fn run_under(all_rules: &[Rules], test: fn(Rig, Log, Style)) {
    for &rules in all_rules {
        for style in [Style::Sync, Style::Async] {
            println!("with {rules:?} rules and {style:?} constructors");
            let (rig, log) = Rig::new(rules, style);
            watched(move || test(rig, log, style));
        }
    }
}

type Later<T> = Pin<Box<dyn Future<Output = Result<T, Oops>> + Send>>;

/// Suspends once, so that the caller really has to await.
fn later<T: Send + 'static>(result: Result<T, Oops>) -> Later<T> {
    Box::pin(async {
        yield_now().await;
        result
    })
}

impl Rig {
    pub fn new(rules: Rules, style: Style) -> (Self, Log) {
        let (mut builder, log) = (Container::builder(), Log::default());
        let hook = log.clone();
        builder.rules(rules).on_error(move |error| hook.report(error));
        (Self { builder, log: log.clone(), style, chosen_rules: rules }, log)
    }

    /// An empty rig with the same rules and style.
    pub fn another(&self) -> (Self, Log) {
        Self::new(self.chosen_rules, self.style)
    }

    #[track_caller]
    pub fn try_make<P: Param, T: Send + Sync + 'static>(
        &mut self,
        lifetime: Lifetime,
        make: impl Fn(P) -> Result<T, Oops> + Send + Sync + 'static,
    ) -> Registration<'_, T> {
        // Boxed, so that tests with the same signature share one copy of the generic code.
        let make: Box<dyn Fn(P) -> Result<T, Oops> + Send + Sync> = Box::new(make);
        register(&mut self.builder, self.style, lifetime, make)
    }

    #[track_caller]
    pub fn make<P: Param, T: Send + Sync + 'static>(
        &mut self,
        lifetime: Lifetime,
        make: impl Fn(P) -> T + Send + Sync + 'static,
    ) -> Registration<'_, T> {
        self.try_make(lifetime, move |needs| Ok(make(needs)))
    }

    /// Registers a `T` that takes and keeps the parameter `P`.
    #[track_caller]
    pub fn part<T: Part, P: Param + Send + Sync>(
        &mut self,
        lifetime: Lifetime,
    ) -> Registration<'_, T> {
        let log = self.log.clone();
        self.make(lifetime, move |needs: P| log.make::<T>(needs))
    }

    /// Like `part`, with a finalizer.
    #[track_caller]
    pub fn closing<T: Part, P: Param + Send + Sync>(
        &mut self,
        lifetime: Lifetime,
    ) -> Registration<'_, T> {
        self.part::<T, P>(lifetime).finalizer(|part| part.finalize())
    }

    /// Like `part`, with an async finalizer that suspends once.
    #[track_caller]
    pub fn closing_async<T: Part, P: Param + Send + Sync>(
        &mut self,
        lifetime: Lifetime,
    ) -> Registration<'_, T> {
        self.part::<T, P>(lifetime).async_finalizer(|part| async move {
            yield_now().await;
            part.finalize();
        })
    }

    /// Registers a decorator of `T` that also takes `P`.
    #[track_caller]
    pub fn wrap<T: ?Sized + Send + Sync + 'static, P: Param>(
        &mut self,
        wrap: impl Fn(Dep<T>, P) -> Box<T> + Send + Sync + 'static,
    ) -> Registration<'_, T> {
        match self.style {
            Style::Sync => self.builder.decorate(wrap),
            Style::Async => {
                self.builder.async_decorate(move |inner, needs| later(Ok(wrap(inner, needs))))
            }
        }
    }

    pub fn try_build(self) -> Result<Container, BuildError> {
        self.builder.build()
    }

    #[track_caller]
    pub fn build(self) -> Container {
        self.try_build().unwrap()
    }

    /// The build must fail with exactly these mistakes.
    #[track_caller]
    pub fn rejected(self, expected: &[MistakeKind]) -> BuildError {
        let error = self.try_build().unwrap_err();
        assert_eq!(mistake_kinds(&error), expected, "{error}");
        error
    }
}

#[track_caller]
fn register<P: Param, T: Send + Sync + 'static>(
    builder: &mut Builder,
    style: Style,
    lifetime: Lifetime,
    make: Box<dyn Fn(P) -> Result<T, Oops> + Send + Sync>,
) -> Registration<'_, T> {
    if style == Style::Sync {
        return match lifetime {
            Lifetime::Singleton => builder.try_singleton(make),
            Lifetime::Scoped => builder.try_scoped(make),
            _ => builder.try_transient(make),
        };
    }
    register_async(builder, lifetime, move |needs| later(make(needs)))
}

#[track_caller]
pub fn register_async<P, T, E, F>(
    builder: &mut Builder,
    lifetime: Lifetime,
    make: impl Fn(P) -> F + Send + Sync + 'static,
) -> Registration<'_, T>
where
    P: Param,
    T: Send + Sync + 'static,
    E: Error + Send + Sync + 'static,
    F: Future<Output = Result<T, E>> + Send + 'static,
{
    match lifetime {
        Lifetime::Singleton => builder.async_singleton(make),
        Lifetime::Scoped => builder.async_scoped(make),
        _ => builder.async_transient(make),
    }
}

impl Deref for Rig {
    type Target = Builder;

    fn deref(&self) -> &Builder {
        &self.builder
    }
}

impl DerefMut for Rig {
    fn deref_mut(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

/// Resolves through the sync or the async methods.
pub trait Resolver {
    fn fetch<T: ?Sized + Send + Sync + 'static>(
        &self,
        style: Style,
    ) -> Result<Dep<T>, ResolveError>;

    fn fetch_named<T: ?Sized + Send + Sync + 'static>(
        &self,
        style: Style,
        name: &str,
    ) -> Result<Dep<T>, ResolveError>;

    /// The parameter `P`, as an invoked function receives it.
    fn inject<P: Param>(&self, style: Style) -> Result<P, ResolveError>;

    #[track_caller]
    fn label<T: Part>(&self, style: Style) -> String {
        self.fetch::<T>(style).unwrap().label.clone()
    }
}

macro_rules! resolver {
    ($source:ty) => {
        impl Resolver for $source {
            fn fetch<T: ?Sized + Send + Sync + 'static>(
                &self,
                style: Style,
            ) -> Result<Dep<T>, ResolveError> {
                match style {
                    Style::Sync => self.resolve(),
                    Style::Async => block_on(self.resolve_async()),
                }
            }

            fn fetch_named<T: ?Sized + Send + Sync + 'static>(
                &self,
                style: Style,
                name: &str,
            ) -> Result<Dep<T>, ResolveError> {
                match style {
                    Style::Sync => self.resolve_named(name),
                    Style::Async => block_on(self.resolve_named_async(name)),
                }
            }

            fn inject<P: Param>(&self, style: Style) -> Result<P, ResolveError> {
                match style {
                    Style::Sync => self.invoke(std::convert::identity::<P>),
                    Style::Async => block_on(self.invoke_async(std::future::ready::<P>)),
                }
            }
        }
    };
}

resolver!(Container);
resolver!(Scope);
