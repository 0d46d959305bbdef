//! The report as Markdown.

use super::{Results, format_nanos, machine, targets::TARGETS};
use crate::{
    harness::{Contender, Kind, names},
    options::Options,
};

const ABSENT: &str = "–";

/// A heading, and how to fill the cells below it.
type Column = (&'static str, Cell);

enum Cell {
    Time(&'static str),
    Allocations(&'static str),
    Ratio(&'static str, &'static str),
}

const ONE_THREAD: &[Column] = &[
    ("singleton", Cell::Time(names::SINGLETON)),
    ("eight in turn", Cell::Time(names::EIGHT)),
    ("scoped", Cell::Time(names::SCOPED)),
    ("empty scope", Cell::Time(names::EMPTY_SCOPE)),
    ("request", Cell::Time(names::REQUEST)),
    ("allocations per request", Cell::Allocations(names::REQUEST)),
    ("transient", Cell::Time(names::TRANSIENT)),
    ("build", Cell::Time(names::BUILD)),
];

const TWO_THREADS: &[Column] = &[
    ("singleton, shared", Cell::Time(names::SINGLETON_SHARED)),
    ("one each", Cell::Time(names::SINGLETON_OWN)),
    ("ratio", Cell::Ratio(names::SINGLETON_SHARED, names::SINGLETON_OWN)),
    ("request, shared", Cell::Time(names::REQUEST_SHARED)),
    ("one each", Cell::Time(names::REQUEST_OWN)),
    ("ratio", Cell::Ratio(names::REQUEST_SHARED, names::REQUEST_OWN)),
];

pub fn render(results: &Results<'_>, options: &Options) -> String {
    let sections = [
        Some(preamble(options)),
        section(
            "One thread",
            "Nanoseconds per operation: the fastest of criterion's samples in any round. \
             \"Eight in turn\" is per resolve. A dash marks what was not measured.",
            comparison(results, ONE_THREAD),
        ),
        section(
            "Two threads",
            "Nanoseconds per operation on each thread: the median of all samples. Both threads \
             use one container (shared), or as a control each has its own.",
            comparison(results, TWO_THREADS),
        ),
        section("Further workloads", "On one thread, per operation.", extras(results)),
        section("Targets", "Each ratio divides two figures of this run.", targets(results)),
        // A filtered run is for tuning, where the notes only push the figures off the screen.
        options.filters.is_empty().then(|| notes(results)),
    ];
    sections.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

fn preamble(options: &Options) -> String {
    let (rounds, millis) = (options.rounds, options.time.as_millis());
    format!(
        "Measured on {}, with the default allocator, no LTO and logging compiled out. \
         criterion {} timed each workload for {millis} ms in each of {rounds} interleaved rounds.\n\n\
         ```sh\n\
         cargo run --release --manifest-path benches/peers/Cargo.toml -- --rounds {rounds} --time {millis}\n\
         ```\n",
        machine::describe(),
        machine::version("criterion").unwrap_or_default(),
    )
}

fn section(title: &str, caption: &str, table: Option<String>) -> Option<String> {
    Some(format!("### {title}\n\n{caption}\n\n{}", table?))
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
        let time = |workload| results.time(contender, workload);
        match *self {
            Self::Time(workload) => time(workload).map(format_nanos),
            Self::Allocations(workload) => {
                time(workload)?;
                results.allocations.get(&contender.id_of(workload)).map(f64::to_string)
            }
            Self::Ratio(over, under) => Some(format!("{:.2}×", time(over)? / time(under)?)),
        }
    }
}

fn comparison(results: &Results<'_>, columns: &[Column]) -> Option<String> {
    let mut headings = vec![""];
    headings.extend(columns.iter().map(|(heading, _)| *heading));
    let rows = results.contenders.iter().filter_map(|contender| {
        let cells = columns.iter().map(|(_, cell)| cell.text(results, contender));
        let mut row = vec![title(contender)];
        row.extend(cells.map(|cell| cell.unwrap_or_else(|| ABSENT.to_owned())));
        row[1..].iter().any(|cell| cell != ABSENT).then_some(row)
    });
    table(&headings, 1, rows.collect())
}

/// The workloads that have no column in the comparisons.
fn extras(results: &Results<'_>) -> Option<String> {
    let has_column = |name| {
        let mut columns = ONE_THREAD.iter().chain(TWO_THREADS);
        columns.any(|(_, cell)| matches!(cell, Cell::Time(other) if *other == name))
    };
    let mut rows = Vec::new();
    for contender in results.contenders {
        for name in contender.workloads.iter().map(|workload| workload.name) {
            if !has_column(name)
                && let Some(time) = Cell::Time(name).text(results, contender)
            {
                let count = Cell::Allocations(name).text(results, contender);
                let id = format!("`{}`", contender.id_of(name));
                rows.push(vec![id, time, count.unwrap_or_else(|| ABSENT.to_owned())]);
            }
        }
    }
    table(&["workload", "ns", "allocations"], 1, rows)
}

fn targets(results: &Results<'_>) -> Option<String> {
    let rows = TARGETS.iter().map(|target| {
        let (unit, decimals) = if target.is_ratio() { ("×", 3) } else { ("", 2) };
        let measured = target.measured(results);
        let verdict = match measured {
            None => "not run",
            Some(figure) if figure <= target.limit => "met",
            Some(_) => "**missed**",
        };
        vec![
            target.what.to_owned(),
            target.reference(results),
            measured.map_or(ABSENT.to_owned(), |figure| format!("{figure:.decimals$}{unit}")),
            format!("{}{unit}", target.limit),
            verdict.to_owned(),
        ]
    });
    table(&["slotwire", "against", "measured", "at most", "result"], 2, rows.collect())
}

fn notes(results: &Results<'_>) -> String {
    let noted = results.contenders.iter().filter(|contender| !contender.notes.is_empty());
    let rows = noted.map(|contender| vec![title(contender), contender.notes.join(" ")]);
    let table = table(&["", "notes"], 2, rows.collect()).unwrap_or_default();
    format!("### How each contender is used\n\n{table}")
}
