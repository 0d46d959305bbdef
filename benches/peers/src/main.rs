//! Checks the contenders, measures them and writes the report.

use std::{env, error::Error, process::ExitCode};

use slotwire_peers::{
    contenders,
    harness::{Contender, allocations, timing},
    options::{Action, Options, USAGE},
    report::{Results, chart, files, tables},
};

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
            for (contender, workload) in timing::selected(&contenders, &options) {
                println!("{}", contender.id_of(workload.name));
            }
        }
        Action::Round(directory) => timing::run_round(&contenders, &options, directory),
        Action::Report => report(&contenders, &options)?,
    }
    Ok(())
}

fn report(contenders: &[Contender], options: &Options) -> Result<(), Box<dyn Error>> {
    if cfg!(debug_assertions) {
        return Err("figures from a debug build mean nothing; pass --release".into());
    }
    if timing::selected(contenders, options).next().is_none() {
        return Err("the filter matches nothing; --list prints the ids".into());
    }
    contenders.iter().for_each(Contender::check);

    let results = Results {
        contenders,
        allocations: allocations::measure()?,
        nanos: timing::measure(contenders, options)?,
    };
    let tables = tables::render(&results, options);
    println!("{tables}");
    if options.filters.is_empty() {
        files::write(&options.out, &tables, &chart::render(&results))?;
        eprintln!("wrote the page and the chart in {}", options.out.display());
    }
    Ok(())
}
