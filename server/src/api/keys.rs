//! The public keys of an issuer, followed as it adds and withdraws them.

use std::sync::Arc;
use std::time::Duration;

use engine::encoding::decode_text;
use jsonwebtoken::jwk::{AlgorithmParameters, EllipticCurve, Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Header};
use serde::Deserialize;
use tokio::sync::{Mutex, watch};
use tokio::time::{Instant, sleep};

use crate::error::Error;
use crate::system::fetch;

/// The set is read again this often, and this soon after the last time for a key that it lacks.
const REFRESH_EVERY: Duration = Duration::from_secs(5 * 60);
const LOOK_AGAIN_AFTER: Duration = Duration::from_secs(5);
const NO_KEYS: &str = "it has no public key for signatures";

pub(super) struct KeySet {
    /// A file or a URL.
    source: String,
    /// Nothing, until the set has first been read.
    keys: watch::Sender<Option<Arc<[PublicKey]>>>,
    last_read: Mutex<Option<Instant>>,
}

struct PublicKey {
    id: Option<String>,
    key: DecodingKey,
    /// An elliptic curve goes with one algorithm alone.
    only: Option<Algorithm>,
}

impl KeySet {
    /// A file must be right from the start. An issuer may be down, and is first asked once the server runs.
    pub fn new(source: &str) -> Result<Self, Error> {
        let wrong = |cause| Error::Setting(format!("jwks: {source}: {cause}"));
        let keys = match source.contains("://") {
            true => fetch::check_url(source).map(|_| None).map_err(wrong)?,
            false => match read(source).map_err(wrong)? {
                keys if keys.is_empty() => return Err(wrong(NO_KEYS.into())),
                keys => Some(keys),
            },
        };
        let last_read = Mutex::new(keys.is_some().then(Instant::now));
        Ok(Self { source: source.to_owned(), keys: watch::Sender::new(keys), last_read })
    }

    pub fn has_been_read(&self) -> bool {
        self.keys.borrow().is_some()
    }

    /// The keys that could have signed a token. A token or a key with no id goes with any.
    pub fn fitting(&self, header: &Header) -> Vec<DecodingKey> {
        let fits = |PublicKey { id, key, only }: &&PublicKey| {
            (header.kid.is_none() || id.is_none() || *id == header.kid)
                && key.family() == header.alg.family()
                && only.is_none_or(|only| only == header.alg)
        };
        self.keys.borrow().iter().flat_map(|keys| keys.iter()).filter(fits).map(|it| it.key.clone()).collect()
    }

    pub async fn keep_fresh(&self) {
        loop {
            self.look_again().await;
            sleep(if self.has_been_read() { REFRESH_EVERY } else { LOOK_AGAIN_AFTER }).await;
        }
    }

    /// Reads the set again, unless that has just been done.
    pub async fn look_again(&self) {
        let mut last_read = self.last_read.lock().await;
        if last_read.is_some_and(|last_read| last_read.elapsed() < LOOK_AGAIN_AFTER) {
            return;
        }
        let source = self.source.clone();
        let outcome = tokio::task::spawn_blocking(move || read(&source)).await;
        let jwks = &self.source;
        match outcome.unwrap_or_else(|bug| Err(bug.to_string())) {
            Ok(keys) => {
                if keys.is_empty() {
                    tracing::warn!(jwks, error = NO_KEYS, "no token that needs one will be taken");
                }
                self.keys.send_replace(Some(keys));
            }
            Err(error) if self.has_been_read() => {
                tracing::warn!(jwks, error, "keeping the keys that were read before")
            }
            Err(error) => {
                tracing::warn!(jwks, error, "cannot read the keys yet; tokens that need them must wait")
            }
        }
        *last_read = Some(Instant::now());
    }
}

fn read(source: &str) -> Result<Arc<[PublicKey]>, String> {
    #[derive(Deserialize)]
    struct Set {
        keys: Vec<serde_json::Value>,
    }
    let bytes = if source.contains("://") {
        fetch::small(source)?
    } else {
        std::fs::read(source).map_err(|e| e.to_string())?
    };
    let set: Set =
        serde_json::from_str(&decode_text(&bytes)?).map_err(|error| format!("not a JWKS: {error}"))?;
    // A set may also hold keys for encryption, or of kinds that are not supported.
    let keys = set.keys.into_iter().filter_map(|key| serde_json::from_value::<Jwk>(key).ok());
    let signing = keys.filter(|key| key.common.public_key_use != Some(PublicKeyUse::Encryption));
    let usable = signing.filter_map(|jwk| {
        let only = match &jwk.algorithm {
            AlgorithmParameters::EllipticCurve(it) if it.curve == EllipticCurve::P256 => {
                Some(Algorithm::ES256)
            }
            AlgorithmParameters::EllipticCurve(it) if it.curve == EllipticCurve::P384 => {
                Some(Algorithm::ES384)
            }
            AlgorithmParameters::EllipticCurve(_) => return None,
            _ => None,
        };
        Some(PublicKey { key: DecodingKey::from_jwk(&jwk).ok()?, id: jwk.common.key_id, only })
    });
    Ok(usable.filter(|it| it.key.family() != AlgorithmFamily::Hmac).collect())
}
