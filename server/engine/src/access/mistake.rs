//! Reading the tables of the settings, and saying what is wrong with one.

use barql::Program;

use crate::changes::Pattern;

/// What is wrong with a table of the settings, and under which of its keys.
#[derive(Debug)]
pub struct Mistake {
    pub key: String,
    pub cause: String,
}

impl Mistake {
    pub fn new(key: &str, cause: impl ToString) -> Self {
        Self { key: key.to_owned(), cause: cause.to_string() }
    }

    /// Reads the `path` of a table whose programs have these variables.
    pub(crate) fn pattern(text: Option<&str>, variables: &[&str]) -> Result<Pattern, Self> {
        let text = text.ok_or_else(|| Self::missing("path"))?;
        let path: Pattern = text.parse().map_err(|error| Self::in_barql("path", text, error))?;
        if let Some(name) = path.names().find(|name| variables.contains(name) || *name == "doc") {
            let cause =
                format!("`${name}` has a meaning already; give the key another name, and compare the two");
            return Err(Self::new("path", cause));
        }
        Ok(path)
    }

    pub(crate) fn program(key: &str, source: &str, variables: &[&str]) -> Result<Program, Self> {
        Program::parse_with(source, variables).map_err(|error| Self::in_barql(key, source, error))
    }

    /// The same, refusing a name that looks like a variable without its `$`.
    pub(crate) fn program_without_slips(
        key: &str,
        source: &str,
        variables: &[&str],
    ) -> Result<Program, Self> {
        let program = Self::program(key, source, variables)?;
        program.slip(variables, &|_| false).map_or(Ok(program), |slip| Err(Self::new(key, slip)))
    }

    /// The table has a line of its own, so the error is placed within the text.
    pub(super) fn in_barql(key: &str, source: &str, error: barql::Error) -> Self {
        match error {
            barql::Error::Syntax { message, column, .. } if !source.contains('\n') => {
                Self::new(key, format!("at character {column}: {message}"))
            }
            barql::Error::Syntax { .. } => Self::new(key, format!("at its {error}")),
            _ => Self::new(key, error),
        }
    }

    /// For a table that is itself under a key.
    pub fn within(self, outer: &str) -> Self {
        Self { key: format!("{outer}.{}", self.key), ..self }
    }

    pub fn missing(key: &str) -> Self {
        Self::new(key, "it is missing")
    }
}
