//! `laasie export`. In both functions, `progress` is told each document's name.

use std::io::{BufRead, BufReader, Write};

use engine::transfer;

use super::open_to_read;
use crate::error::Error;
use crate::settings::Settings;
use crate::system::fetch;

/// Exports a database, or a data directory that no server is using.
pub fn export(settings: &Settings, out: impl Write, progress: impl FnMut(&str)) -> Result<(), Error> {
    transfer::write_all(open_to_read(settings)?, out, progress)
        .map_err(|problem| Error::Transfer(problem.message))
}

/// Exports from the server at `url`, and fails unless the whole of it arrived.
pub fn export_from(
    url: &str,
    token: Option<&str>,
    mut out: impl Write,
    mut progress: impl FnMut(&str),
) -> Result<(), Error> {
    let failed = |cause: String| Error::Transfer(format!("{url}: {cause}"));
    let body =
        fetch::get(&format!("{}/v1/export", url.trim_end_matches('/')), token, None).map_err(failed)?;
    let mut is_whole = false;
    for line in BufReader::new(body).lines() {
        let line = line.map_err(|error| failed(format!("the export was cut short: {error}")))?;
        if let Some(name) = transfer::document_begun_by(&line) {
            progress(name.as_str());
        }
        is_whole = transfer::is_last_line(&line);
        writeln!(out, "{line}")?;
    }
    out.flush()?;
    if is_whole {
        Ok(())
    } else {
        Err(failed("the export was cut short; the server's log may say why".into()))
    }
}
