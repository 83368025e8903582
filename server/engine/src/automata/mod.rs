//! Automata: programs that watch a document's changes, and may answer with updates.
//!
//! An [`Automaton`] is what the settings say. For each document, a [`Watch`] follows the history away from the owner,
//! and from time to time hands the owner's [`Host`] an [`Advance`]: where it has got to, what has changed in its
//! state, and what it has emitted. The host commits all of that in one batch. So after a crash, a new watch starts
//! from a [`Standing`] that is exactly as far on as the document is.

mod automaton;
mod chains;
mod host;
mod outbox;
mod records;
mod run;
mod trial;
mod watch;

pub use self::automaton::{Automaton, Route, Source, is_an_automaton};
pub use self::host::{Call, Desk, Host, Shift, Tally};
pub use self::outbox::{FailedTry, Mail, Outbox};
pub use self::records::{Agenda, Duty, Emitted, Progress, Residents, Standing};
pub use self::trial::{Outlook, Trial};
pub use self::watch::{Advance, Watch};
