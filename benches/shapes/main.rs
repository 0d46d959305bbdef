//! Every shape of request beside the same work wired by hand, with its target.

mod basics;
mod concurrent;
mod requests;
#[cfg(feature = "axum")]
mod routers;
mod rows;
#[path = "../support/mod.rs"]
mod support;
mod table;

use rows::Row;
use std::process::ExitCode;
use support::counting::Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const PAIRS: usize = 61;
const USAGE: &str = "\
usage: cargo bench --bench shapes [--features axum] -- [--pairs N] [SHAPE..]
       cargo bench --bench shapes [--features axum] -- --repeat N SHAPE slotwire|hand

`--repeat` runs one side N times and nothing else, for a profiler. `hand` is the row's baseline.";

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

fn measure(pairs: usize, names: &[&str]) -> Result<(), String> {
    let rows: Vec<Row> = match names {
        [] => rows::all().collect(),
        _ => names.iter().map(|name| row(name)).collect::<Result<_, _>>()?,
    };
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
        ["--pairs", pairs, names @ ..] => positive(pairs).and_then(|pairs| measure(pairs, names)),
        names => measure(PAIRS, names),
    };
    let Err(mistake) = result else { return ExitCode::SUCCESS };
    let names: Vec<_> = rows::all().map(|row| row.name).collect();
    eprintln!("{mistake}\n\n{USAGE}\n\nShapes: {}", names.join(", "));
    ExitCode::FAILURE
}
