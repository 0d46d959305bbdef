//! Asserts that a contender does the work that its figures claim.

use std::{ops::Deref, pin::pin, thread};

use super::{AsyncRequests, Discard, Requests, Scopes, Singletons, Sink, TraitRequests};
use crate::{
    graph::{Describe, Node, Transaction, layered::Inputs},
    support::polling::poll_once,
};

const HANDLER: &str = "Handler(S0, Service(S1, RepoA(S1, Tx(S0)), RepoB(S0, Tx(S0))))";
const LAYERED_HANDLER: &str = "Handler(Service(RepoA(Tx(S0), S1), RepoB(Tx(S0), User), S1), Id)";

/// Calls its closure while the service is still alive.
struct Inspect<'a>(&'a mut dyn FnMut(Node));

impl Sink for Inspect<'_> {
    fn pointer(&mut self, service: impl Deref<Target: Describe>) {
        (self.0)(service.describe());
    }

    fn value(&mut self, service: impl Describe) {
        (self.0)(service.describe());
    }
}

fn collect(resolve: impl FnOnce(&mut Inspect<'_>)) -> Vec<Node> {
    let mut nodes = Vec::new();
    resolve(&mut Inspect(&mut |node| nodes.push(node)));
    nodes
}

fn only(id: &str, resolve: impl FnOnce(&mut Inspect<'_>)) -> Node {
    let mut nodes = collect(resolve);
    assert_eq!(nodes.len(), 1, "{id}: one service is resolved");
    nodes.remove(0)
}

/// Transactions begun and finalized on this thread since `before`.
fn since(before: (u64, u64)) -> (u64, u64) {
    let now = Transaction::counts();
    (now.0 - before.0, now.1 - before.1)
}

fn assert_holds_singletons(id: &str, node: &Node, container: &impl Singletons) {
    for singleton in collect(|sink| container.all(sink)) {
        for held in node.find(singleton.name) {
            assert_eq!(held, &singleton, "{id}: services hold the container's singletons");
        }
    }
}

pub fn singletons<C: Singletons>(id: &str) {
    let container = C::build();
    let all = collect(|sink| container.all(sink));
    let names: Vec<_> = all.iter().map(Node::shape).collect();
    let expected: Vec<_> = (0..14).map(|index| format!("S{index}")).collect();
    assert_eq!(names, expected, "{id}: there are 14 singletons");

    let eight = collect(|sink| container.eight(sink));
    assert_eq!(eight, all[..8], "{id}: singletons are made once");
    let elsewhere =
        thread::scope(|scope| scope.spawn(|| only(id, |sink| container.singleton(sink))).join());
    assert_eq!(elsewhere.ok().as_ref(), Some(&all[0]), "{id}: threads share a singleton");
}

pub fn requests<C: Requests>(id: &str) {
    each_request(id, C::build(), HANDLER, |container, _, inspect| {
        container.request(&mut Inspect(&mut |handler| {
            assert_holds_singletons(id, &handler, container);
            inspect(handler);
        }));
    });
}

/// What holds of every shape of request. `request` gets a number of its own, and shows its handler.
fn each_request<C>(
    id: &str,
    container: C,
    shape: &str,
    mut request: impl FnMut(&C, u64, &mut dyn FnMut(Node)),
) {
    // More than one, since a pooled scope is first reused by the second.
    for number in 0..3 {
        let before = Transaction::counts();
        let mut handlers = 0;
        request(&container, number, &mut |handler| {
            handlers += 1;
            assert_eq!(handler.shape(), shape, "{id}: the graph is the common one");
            let tx = handler.find("Tx");
            assert_eq!(tx[0], tx[1], "{id}: both repos share one Tx");
            assert_eq!(tx[0].serial, Some(before.0), "{id}: each request has a new Tx");
            assert_eq!(since(before), (1, 0), "{id}: Tx is live during the request");
        });
        assert_eq!(handlers, 1, "{id}: a request resolves one Handler");
        assert_eq!(since(before), (1, 1), "{id}: the close finalizes Tx once");
    }
    let before = Transaction::counts();
    drop(container);
    assert_eq!(since(before), (0, 0), "{id}: no Tx is finalized again");
}

pub fn transients<C: Requests>(id: &str) {
    let container = C::build();
    let mut jobs = 0;
    container.transient(&mut Inspect(&mut |first| {
        jobs += 1;
        assert_eq!(first.shape(), "Job(S0, S1)", "{id}: the graph is the common one");
        assert_holds_singletons(id, &first, &container);
        // The first is still alive, so a new one cannot have its address.
        let second = only(id, |sink| container.transient(sink));
        assert_ne!(first.address, second.address, "{id}: each transient is new");
    }));
    assert_eq!(jobs, 1, "{id}: one Job is resolved");
}

pub fn scopes<C: Scopes>(id: &str) {
    let container = C::build();
    let before = Transaction::counts();
    if C::CAN_BE_EMPTY {
        C::close(container.open());
        assert_eq!(since(before), (0, 0), "{id}: an empty scope makes no Tx");
    }

    let [first, second] = [(); 2].map(|()| {
        let mut scope = container.open();
        container.fill(&mut scope);
        C::scoped(&scope, &mut Discard);
        scope
    });
    let get = |scope| only(id, |sink| C::scoped(scope, sink));
    let shape = get(&first).shape();
    assert!(shape == HANDLER || shape == "Tx(S0)", "{id}: unexpected graph {shape}");
    assert_eq!(get(&first), get(&first), "{id}: a scope keeps its instances");
    assert_ne!(get(&first).find("Tx"), get(&second).find("Tx"), "{id}: scopes share no Tx");
    assert_eq!(since(before), (2, 0), "{id}: each scope makes one Tx");
    C::close(first);
    C::close(second);
    assert_eq!(since(before), (2, 2), "{id}: each close finalizes one Tx");
}

pub fn traits<C: TraitRequests>(id: &str) {
    layered(id, C::build(), |container, inputs, sink| container.request(inputs, sink));
}

pub fn asynchronous<C: AsyncRequests>(id: &str) {
    layered(id, C::build(), |container, inputs, sink| {
        let before = Transaction::counts();
        let mut request = pin!(container.request(inputs, sink));
        for (counts, place) in [((0, 0), "constructor"), ((1, 0), "finalizer")] {
            let is_waiting = poll_once(request.as_mut()).is_pending() && since(before) == counts;
            assert!(is_waiting, "{id}: the request is suspended in Tx's {place}");
        }
        assert!(poll_once(request).is_ready(), "{id}: the request waits for nothing else");
    });
}

fn layered<C>(id: &str, container: C, request: impl Fn(&C, Inputs, &mut Inspect<'_>)) {
    let mut singletons = None;
    each_request(id, container, LAYERED_HANDLER, |container, number, inspect| {
        // Different each time, so that one left over from an earlier request shows.
        let inputs = Inputs { id: 100 + number, user: 200 + number };
        let sink = &mut Inspect(&mut |handler| {
            let given = ["Id", "User"].map(|name| handler.find(name)[0].serial);
            assert_eq!(given, [inputs.id, inputs.user].map(Some), "{id}: inputs are the request's");
            for held in ["S0", "S1"].map(|name| handler.find(name)) {
                assert_eq!(held[0], held[1], "{id}: services share their singletons");
            }
            let held = ["S0", "S1"].map(|name| handler.find(name)[0].address);
            assert_eq!(held, *singletons.get_or_insert(held), "{id}: singletons are made once");
            inspect(handler);
        });
        request(container, inputs, sink);
    });
}
