//! Misuse and misbehaving callbacks that must not reach the unsafe code underneath.

use slotwire::{Container, Dep, MistakeKind, ResolveErrorKind, interface};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

#[test]
fn as_pointee_on_a_decorator_is_a_mistake() {
    let mut services = Container::builder();
    services.value(7_u64);
    services.decorate(|inner: Dep<Box<u64>>| -> Box<u64> { Box::new(**inner) }).as_pointee::<u64>();
    let error = services.build().unwrap_err();
    assert_eq!(error.mistakes()[0].kind(), MistakeKind::Unsupported, "{error}");
}

#[test]
fn a_trait_object_cannot_be_overridden_after_its_first_use() {
    type Label = dyn std::fmt::Display + Send + Sync;
    let mut services = Container::builder();
    services.scoped(|| 1_u8).provides(interface!(Label));
    let container = services.build().unwrap();
    let scope = container.scope();
    scope.get::<Label>().unwrap();
    let error = scope.override_with::<Label>(Box::new(2_u8) as Box<Label>).unwrap_err();
    assert_eq!(error.kind(), ResolveErrorKind::AlreadyProvided);
    assert_eq!(scope.get::<Label>().unwrap().to_string(), "1");
}

#[test]
fn a_waker_that_panics_does_not_interrupt_a_close() {
    struct Panics(AtomicUsize);
    impl Wake for Panics {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, SeqCst);
            panic!("a broken executor");
        }
    }

    let finalized = Arc::new(AtomicUsize::new(0));
    let count = finalized.clone();
    let mut services = Container::builder();
    services.scoped(|| 1_u8).finalizer(move |_| _ = count.fetch_add(1, SeqCst));
    let container = services.build().unwrap();
    let parent = container.scope();
    let child = parent.child();
    for scope in [&parent, &child] {
        scope.get::<u8>().unwrap();
    }

    let panics = Arc::new(Panics(AtomicUsize::new(0)));
    let mut shutdown = pin!(container.shutdown(None));
    let waker = Waker::from(panics.clone());
    assert!(shutdown.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    parent.close().unwrap();

    assert_eq!((panics.0.load(SeqCst), finalized.load(SeqCst)), (1, 2));
    let end = shutdown.poll(&mut Context::from_waker(Waker::noop()));
    assert!(matches!(end, Poll::Ready(Ok(0))));
}

#[test]
fn a_value_or_an_input_cannot_depend_on_anything() {
    let mut services = Container::builder();
    services.value(1_u8);
    services.value(2_u32).depends_on(slotwire::Key::of::<u8>());
    services.input::<u16>().depends_on(slotwire::Key::of::<u8>());
    let error = services.build().unwrap_err();
    let kinds: Vec<_> = error.mistakes().iter().map(|mistake| mistake.kind()).collect();
    assert_eq!(kinds, [MistakeKind::Unsupported; 2]);
}

#[test]
fn a_container_at_the_end_of_a_chain_of_deps_reports_drops_that_panic() {
    struct Bomb<const N: u8>;
    impl<const N: u8> Drop for Bomb<N> {
        fn drop(&mut self) {
            crate::support::blow_up("a broken drop");
        }
    }
    struct Link(#[allow(dead_code)] Result<slotwire::Dep<Link>, slotwire::Container>);

    for length in 1..=70 {
        let (mut services, log) = crate::support::rig();
        services.value(Bomb::<0>);
        services.value(Bomb::<1>);
        let last = slotwire::Dep::new(Link(Err(services.build())));
        drop((1..length).fold(last, |rest, _| slotwire::Dep::new(Link(Ok(rest)))));
        assert_eq!(log.reported(), [slotwire::CloseFailureKind::Panicked; 2], "{length}");
    }
}
