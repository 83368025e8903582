//! How the subcommands report.

use std::io::{self, Write};
use std::process::ExitCode;

use barql::Program;

const CLOSED_PIPE: &str = "pipe";

/// Printed as `error[code]: message`.
pub struct Failure {
    code: &'static str,
    message: String,
}

impl Failure {
    pub fn new(code: &'static str, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }

    /// Whoever was reading the output has gone, as `head` does.
    pub fn is_a_closed_pipe(&self) -> bool {
        self.code == CLOSED_PIPE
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
            laasie::Error::Request(_) => "request",
            _ => "io",
        };
        Self::new(code, error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new(if error.kind() == io::ErrorKind::BrokenPipe { CLOSED_PIPE } else { "io" }, error)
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
pub fn parse(source: &str) -> Result<Program, Failure> {
    source.parse().map_err(|error: barql::Error| match error {
        barql::Error::Syntax { line, column, .. } => {
            Failure::new("syntax", format!("{error}{}", pointing_at(source, line, column)))
        }
        other => other.into(),
    })
}

/// Two more lines for a message: one of the source, and a caret under the column.
pub fn pointing_at(source: &str, line: usize, column: usize) -> String {
    let text = source.lines().nth(line - 1).unwrap_or_default().replace('\t', " ");
    let skipped = column.saturating_sub(60);
    let shown: String = text.chars().skip(skipped).take(100).collect();
    format!("\n  {shown}\n  {:>1$}", "^", column - skipped)
}
