//! The events that `laasie run` reads: lines of JSON, or for a monitor rows of CSV.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use automata::Time;
use serde::Deserialize;
use serde_json::Value as Json;

use crate::report::Failure;

const EXAMPLE: &str = r#"{"time": 0, "name": "Held", "value": "4A"}"#;
/// JavaScript's dates end here.
const LATEST: f64 = 8.64e15;

pub struct Events {
    name: String,
    input: BufReader<Box<dyn Read>>,
    lines: u64,
    /// Unless the file's name says, its first line does.
    is_csv: Option<bool>,
    /// A spreadsheet may part fields with something other than a comma.
    delimiter: Option<u8>,
}

pub struct Line {
    pub number: u64,
    pub time: Option<Time>,
    pub event: Option<(Arc<str>, Json)>,
}

#[derive(Deserialize)]
struct Written {
    time: Option<Json>,
    name: Option<Arc<str>>,
    #[serde(default)]
    value: Json,
}

impl Events {
    pub fn open(path: &Path, is_for_a_monitor: bool) -> Result<Self, Failure> {
        let is_piped = path == Path::new("-");
        let name = if is_piped { "standard input".into() } else { path.display().to_string() };
        let unreadable = |cause: String| Failure::new("input", format!("{name}: {cause}"));
        let is_named_csv = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"));
        if is_named_csv && !is_for_a_monitor {
            return Err(unreadable(format!(
                "CSV is only for monitors; a trigger takes lines such as {EXAMPLE}"
            )));
        }
        let input: Box<dyn Read> = match is_piped {
            true => Box::new(io::stdin()),
            false => Box::new(std::fs::File::open(path).map_err(|error| unreadable(error.to_string()))?),
        };
        let input = as_utf8(BufReader::new(input)).map_err(unreadable)?;
        let is_csv = (is_named_csv || !is_for_a_monitor).then_some(is_named_csv);
        Ok(Self { name, input, lines: 0, is_csv, delimiter: None })
    }

    pub fn place(&self, line: u64) -> String {
        format!("{}: line {line}", self.name)
    }

    pub fn mistake(&self, line: u64, cause: &str) -> Failure {
        Failure::new("input", format!("{}: {cause}", self.place(line)))
    }

    /// It calls `before_waiting` when it has used up what has come, so that a live stream's outputs are not held back.
    pub fn next(
        &mut self,
        mut before_waiting: impl FnMut() -> io::Result<()>,
    ) -> Result<Option<Line>, Failure> {
        let mut text = String::new();
        while text.trim().is_empty() {
            if !self.input.buffer().contains(&b'\n') {
                before_waiting()?;
            }
            text.clear();
            if !self.read_line(&mut text)? {
                return Ok(None);
            }
        }
        let number = self.lines;
        let line = if *self.is_csv.get_or_insert(!text.trim_start().starts_with(['{', '['])) {
            while text.matches('"').count() % 2 == 1 {
                if !self.read_line(&mut text)? {
                    return Err(self.mistake(number, "a quote opens here, and never closes"));
                }
            }
            row(&text, self.delimiter_of(&text)).map(|event| Line { number, time: None, event })
        } else {
            object(&text, number)
        };
        line.map(Some).map_err(|cause| self.mistake(number, &cause))
    }

    /// Returns false at the end. A line ends with LF, CR LF or CR.
    fn read_line(&mut self, text: &mut String) -> Result<bool, Failure> {
        self.lines += 1;
        let mut bytes = Vec::new();
        while !matches!(bytes.last(), Some(b'\n' | b'\r')) {
            let available =
                self.input.fill_buf().map_err(|it| Failure::new("input", format!("{}: {it}", self.name)))?;
            let length =
                available.iter().position(|byte| b"\r\n".contains(byte)).map_or(available.len(), |at| at + 1);
            if length == 0 {
                break;
            }
            bytes.extend_from_slice(&available[..length]);
            self.input.consume(length);
        }
        if bytes.ends_with(b"\r") && self.input.fill_buf().is_ok_and(|next| next.starts_with(b"\n")) {
            self.input.consume(1);
        }
        let line = str::from_utf8(&bytes)
            .map_err(|_| self.mistake(self.lines, "this is not UTF-8; save it as UTF-8"))?;
        text.push_str(line.trim_start_matches('\u{feff}'));
        Ok(!bytes.is_empty())
    }

    /// No event's name has one in it, so the first that appears is the one.
    fn delimiter_of(&mut self, row: &str) -> u8 {
        self.delimiter = self.delimiter.or_else(|| row.bytes().find(|byte| b",;\t".contains(byte)));
        self.delimiter.unwrap_or(b',')
    }
}

/// UTF-8 is read as it comes. UTF-16, which PowerShell's `>` writes, is read whole.
fn as_utf8(mut input: BufReader<Box<dyn Read>>) -> Result<BufReader<Box<dyn Read>>, String> {
    if !laasie::is_utf16(input.fill_buf().map_err(|error| error.to_string())?) {
        return Ok(input);
    }
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    Ok(BufReader::new(Box::new(io::Cursor::new(laasie::decode_text(&bytes)?))))
}

fn object(text: &str, number: u64) -> Result<Line, String> {
    let misshapen = || format!("expected an object such as {EXAMPLE}");
    if !text.trim_start().starts_with('{') {
        return Err(misshapen());
    }
    let Written { time, name, value } = serde_json::from_str(text.trim_end()).map_err(|error| {
        let message = error.to_string();
        format!(
            "column {}: {}",
            error.column(),
            message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause)
        )
    })?;
    if name.is_none() && (time.is_none() || !value.is_null()) {
        return Err(misshapen());
    }
    let time = time.map(|time| {
        let milliseconds = time.as_f64().filter(|it| it.abs() <= LATEST).map(|it| it.floor() as Time);
        let date = || time.as_str()?.parse().ok().map(jiff::Timestamp::as_millisecond);
        milliseconds
            .or_else(date)
            .ok_or("`time` must be in milliseconds, or be a time such as \"2026-01-31T09:00:00Z\"")
    });
    Ok(Line { number, time: time.transpose()?, event: name.map(|name| (name, value)) })
}

/// A field that JSON would read as a number, `true` or `false` is that, and any other is a string.
fn row(text: &str, delimiter: u8) -> Result<Option<(Arc<str>, Json)>, String> {
    let mut reader = csv::ReaderBuilder::new();
    reader.has_headers(false).delimiter(delimiter).trim(csv::Trim::All).buffer_capacity(256);
    let Some(fields) = reader.from_reader(text.as_bytes()).into_records().next() else { return Ok(None) };
    let fields = fields.map_err(|error| error.to_string())?;
    let argument = |field: &str| match serde_json::from_str(field) {
        Ok(plain @ (Json::Number(_) | Json::Bool(_))) => plain,
        _ => field.into(),
    };
    Ok(Some((fields.get(0).unwrap_or_default().into(), fields.iter().skip(1).map(argument).collect())))
}
