//! The tasks of a running server. The [`registry`] gives each document in use a task, which is its [`owner`]
//! or, in a [`cluster`], a relay to that. An owner puts what it has to tell in each socket's [`outbox`].
//! All that they do for a user is counted against that user's [`budget`]. Beside them, [`webhooks`] and
//! [`automata`] follow the documents' histories, and [`each`] does work across documents.

pub mod automata;
pub mod backups;
pub mod budget;
pub mod cluster;
pub mod context;
mod dispatcher;
mod doorbell;
pub mod each;
pub mod export;
mod group_commit;
pub mod metrics;
pub mod outbox;
pub mod owner;
pub mod registry;
pub mod sweep;
pub mod webhooks;
