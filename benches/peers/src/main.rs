//! Checks the contenders, measures them and writes the report.

use std::{env, error::Error, process::ExitCode};

use slotwire_peers::{
    contenders,
    harness::{Contender, measure},
    options::{Action, Options, USAGE},
    report::{Results, chart, files, tables},
    support::{allocator::Allocator, two_threads::become_multithreaded},
};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let options = Options::parse(env::args().skip(1))?;
    let contenders = contenders::all();
    match &options.action {
        Action::Help => println!("{USAGE}"),
        Action::List => {
            for pairing in measure::selected(&contenders, &options) {
                println!("{} against {}", pairing.subject.id, pairing.baseline.id);
            }
        }
        Action::Report => report(&contenders, &options)?,
    }
    Ok(())
}

fn report(contenders: &[Contender], options: &Options) -> Result<(), Box<dyn Error>> {
    if cfg!(debug_assertions) {
        return Err("figures from a debug build mean nothing; pass --release".into());
    }
    let pairings = measure::selected(contenders, options);
    if pairings.is_empty() {
        return Err("the filter matches nothing; --list prints the ids".into());
    }
    contenders.iter().for_each(Contender::check);

    become_multithreaded();
    eprintln!("timing {} comparisons", pairings.len());
    let results = Results {
        contenders,
        allocations: measure::allocations(&pairings),
        footprints: measure::footprints(contenders, &pairings),
        comparisons: pairings
            .iter()
            .map(|pairing| (pairing.ids(), pairing.time(options)))
            .collect(),
    };
    let tables = tables::published(&results, options);
    println!("{tables}\n{}", tables::for_tuning(&results));
    if options.filters.is_empty() {
        let (headline, chart) = (tables::headline(&results), chart::render(&results));
        files::write(&options.out, &files::Report { headline, tables, chart })?;
        eprintln!("wrote the tables and the chart under {}", options.out.display());
    }
    Ok(())
}
