//! `laasie export` and `laasie import`. Progress goes to standard error.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::path::Path;

use laasie::Settings;

use crate::report::Failure;

fn progress(verb: &str) -> impl FnMut(&str) {
    let mut count = 0;
    move |name| {
        count += 1;
        eprintln!("{verb} {count}: {name:?}");
    }
}

/// A file is replaced only by a whole export.
pub fn export(settings: &Settings, url: Option<&str>, file: &Path) -> Result<(), Failure> {
    let token = std::env::var("LAASIE_TOKEN").ok();
    let write = |out: &mut dyn Write| match url {
        Some(url) => laasie::export_from(
            url,
            token.as_deref().map(str::trim),
            BufWriter::new(out),
            progress("exporting"),
        ),
        None => laasie::export(settings, BufWriter::new(out), progress("exporting")),
    };
    if file == Path::new("-") {
        return Ok(write(&mut io::stdout().lock())?);
    }
    let cannot = |error: io::Error| Failure::new("io", format!("cannot write {}: {error}", file.display()));
    let mut draft = tempfile::NamedTempFile::new_in(std::path::absolute(file)?.parent().unwrap_or(file))
        .map_err(cannot)?;
    write(&mut draft)?;
    laasie::publish(draft, file).map_err(cannot)
}

pub fn import(settings: &Settings, file: &Path, replace: bool) -> Result<(), Failure> {
    if file == Path::new("-") {
        return Ok(laasie::import(settings, io::stdin().lock(), replace, progress("importing"))?);
    }
    let input =
        File::open(file).map_err(|error| Failure::new("input", format!("{}: {error}", file.display())))?;
    Ok(laasie::import(settings, BufReader::new(input), replace, progress("importing"))?)
}
