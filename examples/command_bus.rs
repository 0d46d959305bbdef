//! A small framework on top of slotwire: a command bus that handles each message on a worker
//! thread, in a scope of its own. Run it with `cargo run --example command_bus`.

use bus::{Bus, Failure, Message, Payload};
use slotwire::{BuildError, Container, Dep, Ending, Outcome};
use std::sync::Mutex;

/// The framework. It knows nothing of the application below.
mod bus {
    use slotwire::{Arguments, Builder, Callable, Container, Dep, FromParam};
    use slotwire::{Key, Outcome, Param, Scope};
    use std::error::Error;
    use std::str::FromStr;
    use std::sync::{Mutex, mpsc};
    use std::thread;

    pub type Failure = Box<dyn Error + Send + Sync>;

    pub struct Message {
        pub command: String,
        pub payload: String,
    }

    /// A parameter type of the framework's own: the payload of the current message, parsed.
    pub struct Payload<T>(pub T);

    impl<T: FromStr<Err: Into<Failure>> + 'static> FromParam for Payload<T> {
        type Source = Dep<Message>;

        fn from_param(message: Dep<Message>) -> Result<Self, Failure> {
            message.payload.parse().map(Self).map_err(Into::into)
        }
    }

    type Handle = dyn Fn(&Scope) -> Result<(), Failure> + Send + Sync;

    /// What a command does. Each is a service, named after its command.
    struct Route(Box<Handle>);

    fn route_key(command: &str) -> Key {
        Key::of::<Route>().named(command)
    }

    /// Included by both functions below, and registered once.
    fn module(services: &mut Builder) {
        services.input::<Message>();
    }

    /// Has `handler` called for `command`, with its parameters injected from the message's scope.
    #[track_caller]
    pub fn handle<A: Param, H>(services: &mut Builder, command: &str, handler: H)
    where
        H: Callable<A, Output = Result<(), Failure>> + Clone + Send + Sync + 'static,
    {
        let route = Route(Box::new(move |scope| scope.invoke(handler.clone())?));
        services.module("bus", module).value(route).named(command);
    }

    /// Defines `command` as other commands in turn, all in one scope.
    ///
    /// The names are only known at run time, yet `build` finds unknown steps and cycles.
    #[track_caller]
    pub fn sequence<'a>(
        services: &mut Builder,
        command: &str,
        steps: impl Iterator<Item = &'a str>,
    ) {
        let in_turn = |steps: Arguments| -> Result<Route, Failure> {
            let steps = (0..steps.len()).map(|position| steps.get::<Route>(position));
            let steps = steps.collect::<Result<Vec<_>, _>>()?;
            Ok(Route(Box::new(move |scope| steps.iter().try_for_each(|step| (step.0)(scope)))))
        };
        let mut route = services.module("bus", module).try_singleton(in_turn).named(command);
        for step in steps {
            route = route.depends_on(route_key(step));
        }
    }

    pub struct Bus(pub Container);

    impl Bus {
        /// Handles `messages` on `workers` threads. The results come in the order of the messages.
        pub fn run(&self, messages: Vec<Message>, workers: usize) -> Vec<Result<(), Failure>> {
            let queue = Mutex::new(messages.into_iter().enumerate());
            let next = || queue.lock().unwrap().next();
            let (sender, receiver) = mpsc::channel();
            thread::scope(|threads| {
                for _ in 0..workers.max(1) {
                    threads.spawn(|| {
                        while let Some((position, message)) = next() {
                            sender.send((position, self.dispatch(message))).unwrap();
                        }
                    });
                }
            });
            let mut results: Vec<_> = receiver.try_iter().collect();
            results.sort_by_key(|&(position, _)| position);
            results.into_iter().map(|(_, result)| result).collect()
        }

        fn dispatch(&self, message: Message) -> Result<(), Failure> {
            if !self.0.is_registered(&route_key(&message.command)) {
                return Err(format!("there is no command {:?}", message.command).into());
            }
            let route = self.0.resolve_named::<Route>(&message.command)?;
            let scope = self.0.scope();
            scope.provide(message)?;
            let handled = (route.0)(&scope);
            if handled.is_ok() {
                return Ok(scope.close()?);
            }
            // The handler's error goes to the caller, so a finalizer's goes to the hook.
            if let Err(error) = scope.close_with(Outcome::Failure) {
                self.0.report(&error);
            }
            handled
        }
    }
}

#[derive(Default)]
struct Journal(Mutex<Vec<String>>);

/// The entries of one message. They reach the journal only if the whole message succeeds.
struct UnitOfWork {
    journal: Dep<Journal>,
    pending: Mutex<Vec<String>>,
}

impl UnitOfWork {
    fn begin(journal: Dep<Journal>) -> Self {
        Self { journal, pending: Mutex::default() }
    }

    fn record(&self, entry: String) {
        self.pending.lock().unwrap().push(entry);
    }

    fn end(&self, ending: Ending) {
        if ending.outcome() == Outcome::Success {
            self.journal.0.lock().unwrap().append(&mut self.pending.lock().unwrap());
        }
    }
}

struct CardLimit(u32);

fn invoice(Payload(amount): Payload<u32>, work: Dep<UnitOfWork>) -> Result<(), Failure> {
    work.record(format!("invoiced {amount}"));
    Ok(())
}

fn charge(
    Payload(amount): Payload<u32>,
    limit: Dep<CardLimit>,
    work: Dep<UnitOfWork>,
) -> Result<(), Failure> {
    if amount > limit.0 {
        return Err(format!("{amount} is over the limit of {}", limit.0).into());
    }
    work.record(format!("charged {amount}"));
    Ok(())
}

/// `checkout` lists the steps of that command, as a configuration file would.
fn application(checkout: &str) -> Result<Bus, BuildError> {
    let mut services = Container::builder();
    services.value(CardLimit(500));
    services.singleton(Journal::default);
    services.scoped(UnitOfWork::begin).finalizer_with(UnitOfWork::end);
    bus::handle(&mut services, "invoice", invoice);
    bus::handle(&mut services, "charge", charge);
    bus::sequence(&mut services, "checkout", checkout.split_whitespace());
    services.build().map(Bus)
}

fn message(line: &str) -> Message {
    let (command, payload) = line.split_once(' ').unwrap_or((line, ""));
    Message { command: command.into(), payload: payload.into() }
}

fn main() -> Result<(), Failure> {
    let bus = application("invoice charge")?;
    let lines = ["checkout 120", "checkout 900", "invoice 35", "charge lots", "refund 5"];
    for (line, result) in lines.iter().zip(bus.run(lines.map(message).into(), 4)) {
        match result {
            Ok(()) => println!("{line}: done"),
            Err(error) => println!("{line}: {error}"),
        }
    }
    println!("journal: {:?}", bus.0.get::<Journal>()?.0.lock().unwrap());
    Ok(bus.0.close()?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use slotwire::MistakeKind;
    use std::sync::Barrier;

    fn journal(bus: &Bus) -> Vec<String> {
        bus.0.get::<Journal>().unwrap().0.lock().unwrap().clone()
    }

    #[test]
    fn a_failed_step_rolls_back_its_own_message_and_no_other() {
        let bus = application("invoice charge").unwrap();
        let results = bus.run(vec![message("checkout 900"), message("checkout 120")], 2);
        assert_eq!(results[0].as_ref().unwrap_err().to_string(), "900 is over the limit of 500");
        assert!(results[1].is_ok());
        assert_eq!(journal(&bus), ["invoiced 120", "charged 120"]);
        assert_eq!(bus.0.open_scopes(), 0);
    }

    #[test]
    fn messages_in_flight_together_each_see_their_own_payload() {
        fn meet(_: Dep<Message>, all: Dep<Barrier>) -> Result<(), Failure> {
            all.wait();
            Ok(())
        }
        let mut services = Container::builder();
        services.value(Barrier::new(3));
        services.singleton(Journal::default);
        services.scoped(UnitOfWork::begin).finalizer_with(UnitOfWork::end);
        bus::handle(&mut services, "meet", meet);
        bus::handle(&mut services, "invoice", invoice);
        bus::sequence(&mut services, "both", ["meet", "invoice"].into_iter());
        let bus = Bus(services.build().unwrap());

        bus.run(["both 1", "both 2", "both 3"].map(message).into(), 3);
        let mut entries = journal(&bus);
        entries.sort();
        assert_eq!(entries, ["invoiced 1", "invoiced 2", "invoiced 3"]);
    }

    #[test]
    fn an_unknown_command_and_a_bad_payload_are_errors() {
        let bus = application("invoice").unwrap();
        let results = bus.run(vec![message("refund 5"), message("charge lots")], 1);
        let errors: Vec<_> = results.into_iter().map(|it| it.unwrap_err().to_string()).collect();
        assert_eq!(errors[0], "there is no command \"refund\"");
        assert!(errors[1].contains("invalid digit"), "{}", errors[1]);
    }

    #[test]
    fn build_checks_the_steps_that_come_from_configuration() {
        let mistake = |steps| application(steps).err().unwrap().mistakes()[0].kind();
        assert_eq!(mistake("invoice ship"), MistakeKind::Missing);
        assert_eq!(mistake("invoice checkout"), MistakeKind::Cycle);
    }

    #[test]
    fn the_wiring_gives_no_warnings() {
        let graph = application("invoice charge").unwrap().0.graph();
        assert!(graph.warnings().is_empty(), "{:#?}", graph.warnings());
    }

    #[test]
    fn the_example_runs() {
        main().unwrap();
    }
}
