//! `laasie eval`

use std::io::{self, Read};
use std::path::Path;
use std::time::UNIX_EPOCH;

use barql::Value;
use compactor::{Stamp, Time, Timestamp};

use crate::report::{Failure, parse, say};

pub fn eval(input: Option<&Path>, user: &str, program: &str) -> Result<(), Failure> {
    let program = parse(program)?.bind(&variables(user))?;
    say(program.evaluate(&input.map_or(Ok(Value::empty()), read_input)?)?);
    Ok(())
}

/// Those of a document's first entry, made now.
pub fn variables(user: &str) -> [(&'static str, Value); 3] {
    let time = Time(UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64);
    Stamp { timestamp: Timestamp(1), time, author: &user.into() }.variables()
}

pub fn read_input(path: &Path) -> Result<Value, Failure> {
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
