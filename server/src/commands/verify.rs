//! `laasie verify`

use engine::storage::{self, Records};
use engine::verify::verify_document;

use super::open_to_read;
use crate::error::Error;
use crate::settings::Settings;

/// What was found of one document.
#[derive(Debug)]
#[non_exhaustive]
pub struct Finding {
    /// Its name.
    pub document: String,
    /// What was checked, or what is wrong.
    pub outcome: Result<String, String>,
}

/// Checks each document in the database, or in the data directory, which no server may be using.
pub fn verify(settings: &Settings, mut found: impl FnMut(Finding)) -> Result<(), Error> {
    let unusable = |cause: String| match &settings.database_url {
        Some(url) => url.unusable(cause),
        None => Error::Data { directory: settings.data.clone(), cause },
    };
    let storage = open_to_read(settings)?;
    for document in storage::all_documents(&*storage) {
        let (document, _) = document.map_err(|error| unusable(error.to_string()))?;
        let outcome = verify_document(Records { storage: storage.clone(), document: document.clone() });
        found(Finding {
            document: document.as_str().into(),
            outcome: outcome.map_err(|problem| problem.message),
        });
    }
    Ok(())
}
