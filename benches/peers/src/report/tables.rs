//! The report as Markdown.

use super::{Results, machine, rounded, targets::TARGETS, times};
use crate::{
    harness::{Contender, Kind, names},
    options::Options,
    support::{allocator::is_mimalloc, footprint::Footprint},
};

const ABSENT: &str = "–";

/// A heading, and how to fill the cells below it.
type Column = (&'static str, Cell);

enum Cell {
    Time(&'static str),
    Allocations(&'static str),
    Ratio(&'static str, &'static str),
    Bytes(fn(&Footprint) -> usize),
}

const BUSY: &[Column] = &[
    ("time", Cell::Time(names::BUSY)),
    ("allocations", Cell::Allocations(names::BUSY)),
    ("bytes held", Cell::Bytes(|footprint| footprint.held)),
    ("bytes of its future", Cell::Bytes(|footprint| footprint.future)),
];

const REQUESTS: &[Column] = &[
    ("async", Cell::Time(names::ASYNC)),
    ("allocations", Cell::Allocations(names::ASYNC)),
    ("two threads", Cell::Ratio(names::ASYNC_SHARED, names::ASYNC_OWN)),
    ("traits", Cell::Time(names::TRAITS)),
    ("allocations", Cell::Allocations(names::TRAITS)),
    ("plain", Cell::Time(names::REQUEST)),
    ("allocations", Cell::Allocations(names::REQUEST)),
    ("two threads", Cell::Ratio(names::REQUEST_SHARED, names::REQUEST_OWN)),
];

const OPERATIONS: &[Column] = &[
    ("singleton", Cell::Time(names::SINGLETON)),
    ("two threads", Cell::Ratio(names::SINGLETON_SHARED, names::SINGLETON_OWN)),
    ("each of eight", Cell::Time(names::EIGHT)),
    ("scoped", Cell::Time(names::SCOPED)),
    ("empty scope", Cell::Time(names::EMPTY_SCOPE)),
    ("transient", Cell::Time(names::TRANSIENT)),
    ("build", Cell::Time(names::BUILD)),
];

/// The busy server alone, for the README.
pub fn headline(results: &Results<'_>) -> String {
    format!(
        "A request in a busy server, with 32 routes and 64 requests in flight, on {}.\n\
         Times are multiples of slotwire's, so above 1× is slower.\n\n{}",
        machine::processor_and_allocator(),
        comparison(results, "per request", BUSY).unwrap_or_default(),
    )
}

/// The method and the figures, for the manual.
pub fn published(results: &Results<'_>, options: &Options) -> String {
    let parts = [
        Some(method(options)),
        comparison(results, "busy server, 32 × 64, per request", BUSY),
        comparison(results, "request", REQUESTS),
        comparison(results, "operation", OPERATIONS),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

/// What only someone who works on the library needs.
pub fn for_tuning(results: &Results<'_>) -> String {
    [extras(results), targets(results)].into_iter().flatten().collect::<Vec<_>>().join("\n")
}

fn method(options: &Options) -> String {
    let (pairs, millis) = (options.pairs, options.time.as_millis());
    let allocator = if is_mimalloc() { "BENCH_ALLOCATOR=mimalloc " } else { "" };
    format!(
        "```sh\n\
         {allocator}cargo run --release --manifest-path benches/peers/Cargo.toml -- --pairs {pairs} --time {millis}\n\
         ```\n\n\
         Times are multiples of slotwire's, so above 1× is slower. Each is the median ratio in {pairs} \
         pairs of neighbouring {millis} ms batches.\n\
         \"Two threads\" is the time with one container for both, over that with a container each. \
         A dash marks what was not measured:\n\
         `benches/peers/README.md` says why, and how each contender is used.\n\n\
         Measured on {}: {}, no LTO and logging compiled out.\n",
        machine::processor_and_allocator(),
        machine::platform(),
    )
}

/// The first `text_columns` align left and the rest right. No rows make no table.
fn table(headings: &[&str], text_columns: usize, rows: Vec<Vec<String>>) -> Option<String> {
    let rule: String = (0..headings.len())
        .map(|column| if column < text_columns { "---|" } else { "--:|" })
        .collect();
    let body: String = rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
    (!rows.is_empty()).then(|| format!("| {} |\n|{rule}\n{body}", headings.join(" | ")))
}

fn title(contender: &Contender) -> String {
    let name = match machine::version(contender.id) {
        Some(version) => format!("{} {version}", contender.label),
        None => contender.label.to_owned(),
    };
    match contender.kind {
        Kind::Subject => format!("**{name}**"),
        Kind::CompileTime => format!("{name} (compile time)"),
        Kind::RunTime | Kind::Baseline => name,
    }
}

impl Cell {
    fn text(&self, results: &Results<'_>, contender: &Contender) -> Option<String> {
        let id = |workload| contender.id_of(workload);
        match *self {
            Self::Time(workload) => Some(results.relative(contender, workload)?.1),
            Self::Allocations(workload) => {
                results.allocations.get(&id(workload)).map(f64::to_string)
            }
            Self::Ratio(over, under) => results.ratio(&id(over), &id(under)).map(times),
            Self::Bytes(part) => Some(part(results.footprints.get(contender.id)?).to_string()),
        }
    }
}

fn comparison(results: &Results<'_>, corner: &str, columns: &[Column]) -> Option<String> {
    let mut headings = vec![corner];
    headings.extend(columns.iter().map(|(heading, _)| *heading));
    let rows = results.contenders.iter().filter_map(|contender| {
        let cells = columns.iter().map(|(_, cell)| cell.text(results, contender));
        let mut row = vec![title(contender)];
        row.extend(cells.map(|cell| cell.unwrap_or_else(|| ABSENT.to_owned())));
        row[1..].iter().any(|cell| cell != ABSENT).then_some(row)
    });
    table(&headings, 1, rows.collect())
}

/// slotwire's own variants, which have no column in the comparisons.
fn extras(results: &Results<'_>) -> Option<String> {
    let subject = results.contenders.iter().find(|contender| contender.kind == Kind::Subject)?;
    let rows = subject.workloads.iter().filter(|it| !it.two_threads).filter_map(|workload| {
        let (id, baseline) = (&workload.id, workload.baseline.as_ref()?);
        Some(vec![
            format!("`{id}`"),
            format!("`{baseline}`"),
            times(results.ratio(id, baseline)?),
            rounded(results.nanos(id)?),
            results.allocations.get(id)?.to_string(),
        ])
    });
    table(&["workload", "against", "ratio", "ns", "allocations"], 2, rows.collect())
}

fn targets(results: &Results<'_>) -> Option<String> {
    let rows = TARGETS.iter().filter_map(|target| {
        let (against, figure) = target.measured(results)?;
        let show = |figure: f64| if target.is_ratio() { times(figure) } else { figure.to_string() };
        let verdict = if figure <= target.limit { "met" } else { "**missed**" };
        let id = format!("`{}`", target.id);
        Some(vec![id, against, show(figure), show(target.limit), verdict.to_owned()])
    });
    table(&["target", "against", "measured", "at most", "result"], 2, rows.collect())
}
