//! What the server needs of the machine that it runs on.

pub mod clock;
pub mod fetch;
pub mod files;
pub mod memory;
pub mod threads;
pub mod valve;

use std::sync::Arc;

pub fn random_id() -> Arc<str> {
    uuid::Uuid::new_v4().simple().to_string().into()
}

pub fn cryptography() -> Arc<rustls::crypto::CryptoProvider> {
    #[expect(deprecated, reason = "the alternative with post-quantum algorithms takes minutes to build")]
    Arc::new(rustls::crypto::ring::default_provider())
}
