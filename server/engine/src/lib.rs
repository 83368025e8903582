//! All of Laasie's server that needs no socket, disk or clock. The server drives it with real ones, and the
//! simulation with its own. This crate is a part of `laasie`, and its interface changes with any release.
//!
//! To follow an update: [`frames`] reads it, [`access`] checks it, and the [`document`] sequences it into a
//! batch for [`storage`]. Later a job moves it into the [`archive`], where a [`reading`] finds it.

pub mod abridge;
pub mod access;
pub mod archive;
pub mod automata;
pub mod changes;
pub mod conditions;
pub mod document;
pub mod encoding;
mod epochs;
pub mod feed;
pub mod frames;
pub mod json;
pub mod migration;
pub mod names;
pub mod period;
pub mod problem;
pub mod reading;
pub mod receipts;
pub mod revision;
pub mod revoke;
pub mod selection;
pub mod storage;
mod tail;
pub mod transfer;
pub mod verify;
pub mod versions;
pub mod views;
pub mod webhooks;
