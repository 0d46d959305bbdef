//! Every shape of request beside the same work wired by hand, with its target.

mod basics;
mod concurrent;
mod requests;
#[cfg(feature = "axum")]
mod routers;
mod rows;
mod servers;
#[path = "../support/mod.rs"]
mod support;
mod table;

use rows::Row;
use std::process::ExitCode;
use support::allocator::Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const PAIRS: usize = 61;
const USAGE: &str = "\
usage: cargo bench --bench shapes [--features axum] -- [--pairs N] [FILTER..]
       cargo bench --bench shapes [--features axum] -- --repeat N SHAPE slotwire|hand

A filter is the name of one shape, or a part of the names of several, such as `busy`.
`--repeat` sets one side up and runs it N times, for a profiler. `hand` is the row's baseline.
Set BENCH_ALLOCATOR=mimalloc to measure with mimalloc.";

fn row(name: &str) -> Result<Row, String> {
    rows::all().find(|row| row.name == name).ok_or_else(|| format!("`{name}` is not a shape"))
}

fn positive(text: &str) -> Result<usize, String> {
    let number = text.parse().ok().filter(|&number| number > 0);
    number.ok_or_else(|| format!("`{text}` is not a positive number"))
}

fn repeat(count: &str, name: &str, side: &str) -> Result<(), String> {
    let side = (["slotwire", "hand"].iter().position(|&known| known == side))
        .ok_or_else(|| format!("`{side}` is not a side"))?;
    row(name)?.sides[side]()(positive(count)? as u64);
    Ok(())
}

fn matching(filter: &str) -> Result<Vec<Row>, String> {
    row(filter).map(|row| vec![row]).or_else(|mistake| {
        let rows: Vec<Row> = rows::all().filter(|row| row.name.contains(filter)).collect();
        if rows.is_empty() { Err(mistake) } else { Ok(rows) }
    })
}

fn measure(pairs: usize, filters: &[&str]) -> Result<(), String> {
    let mut rows = Vec::new();
    for filter in if filters.is_empty() { &[""] } else { filters } {
        rows.extend(matching(filter)?);
    }
    table::print(&rows, pairs);
    Ok(())
}

fn main() -> ExitCode {
    support::two_threads::become_multithreaded();
    // Cargo adds `--bench`.
    let arguments: Vec<String> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    let result = match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--repeat", count, name, side] => repeat(count, name, side),
        ["--repeat", ..] => Err("`--repeat` takes a number, a shape and a side".into()),
        ["--pairs", pairs, rest @ ..] => positive(pairs).and_then(|pairs| measure(pairs, rest)),
        filters => measure(PAIRS, filters),
    };
    let Err(mistake) = result else { return ExitCode::SUCCESS };
    let names: Vec<_> = rows::all().map(|row| row.name).collect();
    eprintln!("{mistake}\n\n{USAGE}\n\nShapes: {}", names.join(", "));
    ExitCode::FAILURE
}
