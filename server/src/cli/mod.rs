//! What each subcommand does.

mod explain;
mod serve;
mod transfer;

use std::io::{self, Read, Write};
use std::path::Path;
use std::process::ExitCode;

use barql::{Program, Value};

pub use self::explain::explain;
pub use self::serve::serve;
pub use self::transfer::{export, import};

/// Printed as `error[code]: message`.
pub struct Failure {
    code: &'static str,
    message: String,
}

impl Failure {
    fn new(code: &'static str, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }

    pub fn report(self) -> ExitCode {
        eprintln!("error[{}]: {}", self.code, self.message);
        ExitCode::FAILURE
    }
}

impl From<laasie::Error> for Failure {
    fn from(error: laasie::Error) -> Self {
        let code = match error {
            laasie::Error::Setting(_) | laasie::Error::Exposed(_) => "setting",
            laasie::Error::Data { .. } | laasie::Error::Database { .. } => "data",
            laasie::Error::Transfer(_) => "transfer",
            _ => "io",
        };
        Self::new(code, error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new("io", error)
    }
}

impl From<barql::Error> for Failure {
    fn from(error: barql::Error) -> Self {
        Self::new(error.code(), error)
    }
}

/// Prints a line. A reader that has gone, as `head` does, is no error.
pub fn say(text: impl std::fmt::Display) {
    drop(writeln!(io::stdout(), "{text}"));
}

/// Parses a program, and shows where a syntax error is.
fn parse(source: &str) -> Result<Program, Failure> {
    source.parse().map_err(|error: barql::Error| match error {
        barql::Error::Syntax { line, column, .. } => {
            let text = source.lines().nth(line - 1).unwrap_or_default().replace('\t', " ");
            let skipped = column.saturating_sub(60);
            let shown: String = text.chars().skip(skipped).take(100).collect();
            Failure::new("syntax", format!("{error}\n  {shown}\n  {:>1$}", "^", column - skipped))
        }
        other => other.into(),
    })
}

pub fn eval(input: Option<&Path>, program: &str) -> Result<(), Failure> {
    let program = parse(program)?;
    say(program.evaluate(&input.map_or(Ok(Value::empty()), read_input)?)?);
    Ok(())
}

fn read_input(path: &Path) -> Result<Value, Failure> {
    let (name, bytes) = if path == Path::new("-") {
        let mut bytes = Vec::new();
        ("standard input".to_owned(), io::stdin().read_to_end(&mut bytes).map(|_| bytes))
    } else {
        (path.display().to_string(), std::fs::read(path))
    };
    let text = bytes.map_err(|error| error.to_string()).and_then(|bytes| laasie::decode_text(&bytes));
    let text = text.map_err(|cause| Failure::new("input", format!("{name}: {cause}")))?;
    Value::from_json(&text).map_err(|error| Failure::new(error.code(), format!("{name}: {error}")))
}

pub fn verify(settings: &laasie::Settings) -> Result<(), Failure> {
    let (mut documents, mut damaged) = (0, 0);
    laasie::verify(settings, |finding| {
        documents += 1;
        damaged += usize::from(finding.outcome.is_err());
        match finding.outcome {
            Ok(checked) => say(format_args!("ok       {:?}: {checked}", finding.document)),
            Err(fault) => say(format_args!("DAMAGED  {:?}: {fault}", finding.document)),
        }
    })?;
    if damaged > 0 {
        return Err(Failure::new("data", format!("documents damaged: {damaged} of {documents}")));
    }
    say(format_args!("documents verified: {documents}"));
    Ok(())
}
