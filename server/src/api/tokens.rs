//! Checking and minting JSON Web Tokens.

use std::time::Duration;

use compactor::Time;
use engine::access::{Grants, Identity};
use engine::encoding::decode_text;
use engine::problem::{Code, Problem};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};
use tokio::time::Instant;

use crate::error::Error;
use crate::settings::{Secret, Settings, TokenSettings};
use crate::system::clock::now;
use crate::system::fetch;

/// The key set is read again this often, and this soon after the last time for a key that it lacks.
const REFRESH_EVERY: Duration = Duration::from_secs(5 * 60);
const LOOK_AGAIN_AFTER: Duration = Duration::from_secs(5);
/// For an issuer whose clock is ahead. Expiry gets none.
const LEEWAY_SECONDS: u64 = 60;

#[derive(Serialize, Deserialize)]
struct Claims {
    #[serde(default)]
    sub: String,
    #[serde(default)]
    exp: f64,
    #[serde(default)]
    laasie: Grants,
}

/// Each with its id, if it has one.
type PublicKeys = Vec<(Option<String>, DecodingKey)>;

pub struct Keys {
    settings: TokenSettings,
    secret: Option<DecodingKey>,
    public: watch::Sender<PublicKeys>,
    last_read: Mutex<Instant>,
}

impl Keys {
    pub fn load(settings: &TokenSettings) -> Result<Self, Error> {
        let public = settings.jwks.as_deref().map(read_key_set).transpose().map_err(Error::Setting)?;
        let secret =
            settings.secret.as_ref().map(|secret| DecodingKey::from_secret(secret.0.as_bytes())).transpose();
        Ok(Self {
            settings: settings.clone(),
            secret: secret.map_err(|error| Error::Setting(format!("secret: {error}")))?,
            public: watch::Sender::new(public.unwrap_or_default()),
            last_read: Mutex::new(Instant::now()),
        })
    }

    pub async fn identify(&self, token: Option<&str>) -> Result<Identity, Problem> {
        if !self.settings.are_checked() {
            return Ok(Identity::anyone());
        }
        let token = token.ok_or_else(|| unauthorized("this server needs a token"))?.trim();
        let header =
            jsonwebtoken::decode_header(token).map_err(|_| unauthorized("the token is not a signed JWT"))?;
        let mut keys = self.keys_for(&header);
        if keys.is_empty() && header.alg.family() != AlgorithmFamily::Hmac {
            self.read_again(LOOK_AGAIN_AFTER).await;
            keys = self.keys_for(&header);
        }
        let mut failure = unauthorized("the server has no key for this token's `alg` and `kid`");
        for key in keys {
            match jsonwebtoken::decode::<Claims>(token, &key, &self.validation(&header)) {
                Ok(decoded) => return identity(decoded.claims),
                Err(error) if matches!(error.kind(), ErrorKind::InvalidSignature) => {
                    failure = explain(&error)
                }
                Err(error) => return Err(explain(&error)),
            }
        }
        Err(failure)
    }

    /// Follows the issuer as it adds keys and withdraws them.
    pub async fn keep_fresh(&self) {
        loop {
            tokio::time::sleep(REFRESH_EVERY).await;
            self.read_again(Duration::ZERO).await;
        }
    }

    /// A token's algorithm picks among keys of its own family, so a public key is never taken for a secret.
    fn keys_for(&self, header: &Header) -> Vec<DecodingKey> {
        let public = self.public.borrow();
        let named = public.iter().filter(|(id, _)| header.kid.is_none() || id.is_none() || *id == header.kid);
        named
            .map(|(_, key)| key)
            .chain(&self.secret)
            .filter(|key| key.family() == header.alg.family())
            .cloned()
            .collect()
    }

    fn validation(&self, header: &Header) -> Validation {
        let mut validation = Validation::new(header.alg);
        validation.leeway = LEEWAY_SECONDS;
        validation.validate_nbf = true;
        if let Some(issuer) = &self.settings.issuer {
            validation.set_issuer(&[issuer]);
            validation.required_spec_claims.insert("iss".into());
        }
        if let Some(audience) = &self.settings.audience {
            validation.set_audience(&[audience]);
            validation.required_spec_claims.insert("aud".into());
        }
        validation
    }

    async fn read_again(&self, unless_within: Duration) {
        let mut last_read = self.last_read.lock().await;
        let Some(source) = self.settings.jwks.clone().filter(|_| last_read.elapsed() >= unless_within) else {
            return;
        };
        let read = tokio::task::spawn_blocking(move || read_key_set(&source)).await;
        match read.unwrap_or_else(|bug| Err(bug.to_string())) {
            Ok(keys) => drop(self.public.send_replace(keys)),
            Err(error) => tracing::warn!(error, "keeping the keys that were read before"),
        }
        *last_read = Instant::now();
    }
}

fn identity(Claims { sub, exp, laasie }: Claims) -> Result<Identity, Problem> {
    let expires = Time((exp * 1000.0) as u64);
    match sub.len() {
        _ if expires <= now() => Err(Problem::expired_token()),
        1..=255 => Ok(Identity { user: Some(sub.into()), expires: Some(expires), grants: laasie }),
        _ => Err(unauthorized("the token's `sub` must name its user, in 1 to 255 bytes")),
    }
}

fn explain(error: &jsonwebtoken::errors::Error) -> Problem {
    unauthorized(&match error.kind() {
        ErrorKind::ExpiredSignature => return Problem::expired_token(),
        ErrorKind::InvalidSignature => "the token's signature is wrong".into(),
        ErrorKind::ImmatureSignature => "the token is not valid yet".into(),
        ErrorKind::InvalidIssuer => "the token's `iss` is not the server's `issuer`".into(),
        ErrorKind::InvalidAudience => "the token's `aud` is not the server's `audience`".into(),
        ErrorKind::MissingRequiredClaim(claim) => format!("the token has no `{claim}`"),
        _ => format!("the token cannot be read: {error}"),
    })
}

fn unauthorized(message: &str) -> Problem {
    Problem::new(Code::Unauthorized, message)
}

fn read_key_set(source: &str) -> Result<PublicKeys, String> {
    #[derive(Deserialize)]
    struct KeySet {
        keys: Vec<serde_json::Value>,
    }
    let read = || {
        let bytes = if source.contains("://") {
            fetch::small(source)?
        } else {
            std::fs::read(source).map_err(|e| e.to_string())?
        };
        let set: KeySet =
            serde_json::from_str(&decode_text(&bytes)?).map_err(|error| format!("not a JWKS: {error}"))?;
        // A set may also hold keys for encryption, or of kinds that are not supported.
        let keys = set.keys.into_iter().filter_map(|key| serde_json::from_value::<Jwk>(key).ok());
        let signing = keys.filter(|key| key.common.public_key_use != Some(PublicKeyUse::Encryption));
        let usable =
            signing.filter_map(|key| Some((key.common.key_id.clone(), DecodingKey::from_jwk(&key).ok()?)));
        let public: PublicKeys = usable.filter(|(_, key)| key.family() != AlgorithmFamily::Hmac).collect();
        if public.is_empty() { Err("it has no public key for signatures".to_owned()) } else { Ok(public) }
    };
    read().map_err(|cause| format!("jwks: {source}: {cause}"))
}

/// A token signed with the settings' secret. Each role comes with its pattern of documents.
pub fn mint_token(
    settings: &Settings,
    user: &str,
    roles: Vec<(String, String)>,
    admin: bool,
    lifetime: Duration,
) -> Result<String, Error> {
    let TokenSettings { secret, issuer, audience, .. } = &settings.tokens;
    let Some(Secret(secret)) = secret else {
        return Err(Error::Setting(
            "there is no secret to sign with; set `secret` in --config, or LAASIE_SECRET".into(),
        ));
    };
    if let Some((_, role)) = roles.iter().find(|(_, role)| !settings.roles.has(role)) {
        return Err(Error::Setting(format!("there is no role {role:?}; `reader` and `editor` are built in")));
    }
    let grants = Grants { roles: roles.into_iter().collect(), admin };
    let mut claims =
        serde_json::json!({"sub": user, "exp": now().0 / 1000 + lifetime.as_secs(), "laasie": grants});
    for (claim, value) in [("iss", issuer), ("aud", audience)] {
        if let Some(value) = value {
            claims[claim] = value.clone().into();
        }
    }
    let key = EncodingKey::from_secret(secret.as_bytes());
    key.and_then(|key| jsonwebtoken::encode(&Header::default(), &claims, &key))
        .map_err(|error| Error::Setting(error.to_string()))
}
