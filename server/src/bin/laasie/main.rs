//! The `laasie` command: its flags, and a module for what each subcommand prints.

mod each;
mod eval;
mod events;
mod explain;
mod report;
mod run;
mod serve;
mod transfer;
mod verify;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::NonEmptyStringValueParser;
use clap::{Args, Parser, Subcommand};

use self::report::{Failure, say};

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
        sources: Sources,
        /// The address to listen on [default: 127.0.0.1:7470]
        #[arg(long, value_name = "ADDRESS")]
        listen: Option<String>,
        /// With a database, where the other servers reach this one [default: the listen address]
        #[arg(long, value_name = "HOST:PORT")]
        advertise: Option<String>,
        /// Let anyone who can reach the address do anything, with no token
        #[arg(long)]
        insecure: bool,
    },
    /// Print a token, signed with the `secret` setting
    Token {
        #[command(flatten)]
        sources: Sources,
        #[arg(long, value_parser = NonEmptyStringValueParser::new())]
        user: String,
        /// A role for the documents that match a pattern, as in 'board-*=editor'; may be repeated
        #[arg(long, value_name = "PATTERN=ROLE", value_parser = grant)]
        role: Vec<(String, String)>,
        /// Allow everything
        #[arg(long)]
        admin: bool,
        /// Other claims, as a JSON object, for rules to read
        #[arg(long, value_name = "JSON", default_value = "{}", value_parser = claims)]
        claims: Claims,
        #[arg(long, value_name = "TIME", default_value = "1h", value_parser = humantime::parse_duration)]
        expires: std::time::Duration,
    },
    /// Run a view, or an update, on each of a running server's documents that match a pattern
    Each(each::Arguments),
    /// Write out every document, with its history
    Export {
        #[command(flatten)]
        sources: Sources,
        /// Export from this running server, with the admin's token in LAASIE_TOKEN
        #[arg(long, conflicts_with_all = ["data", "database_url"])]
        url: Option<String>,
        /// Where to write, or - for standard output
        #[arg(default_value = "-")]
        file: PathBuf,
    },
    /// Read an export in
    Import {
        #[command(flatten)]
        sources: Sources,
        /// Overwrite documents that exist
        #[arg(long)]
        replace: bool,
        /// What to read, or - for standard input
        file: PathBuf,
    },
    /// Run a BarQL program, and print its result as JSON
    Eval {
        /// A JSON file to run it on, or - for standard input [default: {}]
        #[arg(long, value_name = "FILE")]
        input: Option<PathBuf>,
        /// What `$user` is. `$now` is the time, and `$t` is 1.
        #[arg(long, default_value = "you")]
        user: String,
        #[arg(allow_hyphen_values = true)]
        program: String,
    },
    /// Show a program's point updates; for two, whether they commute or subsume, and why
    Explain {
        /// A JSON file, or - for standard input, on which to look for names that read nothing
        #[arg(long, value_name = "FILE")]
        input: Option<PathBuf>,
        #[arg(allow_hyphen_values = true)]
        program: String,
        #[arg(allow_hyphen_values = true, value_name = "PROGRAM")]
        second: Option<String>,
    },
    /// Run a trigger or a monitor on a file of events, with no server
    Run(run::Arguments),
    /// Replay each document, and check its snapshots, log and history against each other
    Verify {
        #[command(flatten)]
        sources: Sources,
    },
    #[command(name = laasie::QUERY_WORKER, hide = true)]
    QueryWorker,
}

#[derive(Args)]
struct Sources {
    /// The data directory [default: laasie-data]
    #[arg(long, value_name = "DIR")]
    data: Option<String>,
    /// A PostgreSQL database to use instead, which any number of servers may share
    #[arg(long, value_name = "URL", value_parser = NonEmptyStringValueParser::new())]
    database_url: Option<String>,
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Sources {
    /// Flags win over the environment, which wins over the file.
    fn settings(self) -> Result<laasie::Settings, laasie::Error> {
        let config = self.config.or_else(|| std::env::var_os("LAASIE_CONFIG").map(PathBuf::from));
        let mut settings = laasie::Settings::load(config.as_deref())?;
        apply(&mut settings, [("data", self.data), ("database_url", self.database_url)])?;
        Ok(settings)
    }

    /// For a tool, `--data` means that directory even where a database is set, as it is during a move.
    fn named(mut self) -> Result<laasie::Settings, laasie::Error> {
        self.database_url = self.database_url.or(self.data.as_ref().map(|_| String::new()));
        self.settings()
    }
}

fn apply<const N: usize>(
    settings: &mut laasie::Settings,
    flags: [(&str, Option<String>); N],
) -> Result<(), laasie::Error> {
    for (key, value) in flags {
        if let Some(value) = value {
            settings.set(key, &value)?;
        }
    }
    Ok(())
}

fn grant(text: &str) -> Result<(String, String), &'static str> {
    let (pattern, role) =
        text.rsplit_once('=').ok_or("write a pattern and a role, as in 'board-*=editor'")?;
    Ok((pattern.to_owned(), role.to_owned()))
}

type Claims = serde_json::Map<String, serde_json::Value>;

fn claims(json: &str) -> Result<Claims, &'static str> {
    serde_json::from_str(json).map_err(|_| r#"write a JSON object, as in '{"plan": "pro"}'"#)
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Serve { sources, listen, advertise, insecure } => {
            let mut settings = sources.settings()?;
            let insecure = insecure.then(|| "true".into());
            apply(&mut settings, [("listen", listen), ("advertise", advertise), ("insecure", insecure)])?;
            serve::serve(settings)
        }
        Command::Token { sources, user, role, admin, claims, expires } => {
            Ok(laasie::mint_token(&sources.settings()?, &user, role, admin, expires, claims).map(say)?)
        }
        Command::Each(arguments) => each::each(arguments),
        Command::Export { sources, url, file } => transfer::export(&sources.named()?, url.as_deref(), &file),
        Command::Import { sources, replace, file } => transfer::import(&sources.named()?, &file, replace),
        Command::Eval { input, user, program } => eval::eval(input.as_deref(), &user, &program),
        Command::Explain { input, program, second } => {
            explain::explain(input.as_deref(), &program, second.as_deref())
        }
        Command::Run(arguments) => run::run(arguments),
        Command::Verify { sources } => verify::verify(&sources.named()?),
        Command::QueryWorker => Ok(laasie::query_worker()?),
    }
}

/// sled panics on some kinds of damage. The library catches that, and gives an error that says what to do.
fn hush_sled() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| match panic.location() {
        Some(place) if place.file().contains("sled-0.") => tracing::debug!(%panic, "in sled"),
        _ => report(panic),
    }));
}

fn main() -> ExitCode {
    hush_sled();
    run(Arguments::parse().command).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
