//! The `laasie` command.

mod cli;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

/// Sequencing and compaction are mostly small allocations, often freed on another thread.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A state server for real-time collaborative web apps
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve {
        #[command(flatten)]
        place: Place,
        /// The address to listen on [default: 127.0.0.1:7470]
        #[arg(long, value_name = "ADDRESS")]
        listen: Option<String>,
    },
    /// Run a BarQL program, and print its result as JSON
    Eval {
        /// A JSON file to run it on, or - for standard input [default: {}]
        #[arg(long, value_name = "FILE")]
        input: Option<PathBuf>,
        #[arg(allow_hyphen_values = true)]
        program: String,
    },
    /// Show a program's point updates; for two, whether they commute or subsume, and why
    Explain {
        #[arg(allow_hyphen_values = true)]
        program: String,
        #[arg(allow_hyphen_values = true, value_name = "PROGRAM")]
        second: Option<String>,
    },
    /// Replay a data directory, and check its snapshots, log and history against each other
    Verify {
        #[command(flatten)]
        place: Place,
    },
    #[command(name = laasie::QUERY_WORKER, hide = true)]
    QueryWorker,
}

#[derive(Args)]
struct Place {
    /// The data directory [default: laasie-data]
    #[arg(long, value_name = "DIR")]
    data: Option<String>,
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Place {
    /// Flags win over the environment, which wins over the file.
    fn settings(self, listen: Option<String>) -> Result<laasie::Settings, cli::Failure> {
        let config = self.config.or_else(|| std::env::var_os("LAASIE_CONFIG").map(PathBuf::from));
        let mut settings = laasie::Settings::load(config.as_deref())?;
        for (key, value) in [("data", self.data), ("listen", listen)] {
            value.map_or(Ok(()), |value| settings.set(key, &value))?;
        }
        Ok(settings)
    }
}

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve { place, listen } => place.settings(listen).and_then(cli::serve),
        Command::Eval { input, program } => cli::eval(input.as_deref(), &program),
        Command::Explain { program, second } => cli::explain(&program, second.as_deref()),
        Command::Verify { place } => place.settings(None).and_then(|settings| cli::verify(&settings)),
        Command::QueryWorker => laasie::query_worker().map_err(|error| laasie::Error::from(error).into()),
    };
    outcome.map_or_else(cli::Failure::report, |()| ExitCode::SUCCESS)
}
