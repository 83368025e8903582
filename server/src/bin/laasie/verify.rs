//! `laasie verify`

use crate::report::{Failure, say};

pub fn verify(settings: &laasie::Settings) -> Result<(), Failure> {
    let mut documents = 0;
    let mut damaged = 0;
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
