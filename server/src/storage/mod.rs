//! The storage engines, which implement [`engine::storage::Storage`], and the one way of committing to either.

pub mod postgres;
mod sled;
mod store;
#[cfg(test)]
mod suite;
mod writer;

pub use self::sled::Sled;
pub use self::store::Store;
pub use self::writer::Pace;
