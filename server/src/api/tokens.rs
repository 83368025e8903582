//! Checking and minting JSON Web Tokens.

use std::time::Duration;

use barql::{Key, Value};
use compactor::Time;
use engine::access::{Grants, Identity};
use engine::automata::is_an_automaton;
use engine::problem::{Code, Problem};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{AlgorithmFamily, DecodingKey, EncodingKey, Header, Validation};

use super::keys::KeySet;
use crate::error::Error;
use crate::settings::{Secret, Settings, TokenSettings};
use crate::system::clock::now;

/// For an issuer whose clock is ahead. Expiry gets none.
const LEEWAY_SECONDS: u64 = 60;

pub struct Keys {
    settings: TokenSettings,
    secret: Option<DecodingKey>,
    public: Option<KeySet>,
    /// Their authors' names are then no user's.
    has_automata: bool,
}

/// What became of a token under some keys.
enum Verdict {
    Signed(Result<Identity, Problem>),
    Unsigned { keys: usize },
}

impl Keys {
    pub fn load(settings: &TokenSettings, has_automata: bool) -> Result<Self, Error> {
        let secret =
            settings.secret.as_ref().map(|secret| DecodingKey::from_secret(secret.0.as_bytes())).transpose();
        Ok(Self {
            settings: settings.clone(),
            secret: secret.map_err(|error| Error::Setting(format!("secret: {error}")))?,
            public: settings.jwks.as_deref().map(KeySet::new).transpose()?,
            has_automata,
        })
    }

    pub async fn identify(&self, token: Option<&str>) -> Result<Identity, Problem> {
        if !self.settings.are_checked() {
            return Ok(Identity::anyone());
        }
        let token = token.ok_or_else(|| unauthorized("this server needs a token"))?.trim();
        let header =
            jsonwebtoken::decode_header(token).map_err(|_| unauthorized("the token is not a signed JWT"))?;
        // The algorithm picks among keys of its own family, so a public key is never taken for a secret.
        let verdict = match &self.public {
            _ if header.alg.family() == AlgorithmFamily::Hmac => {
                self.verify(token, &header, self.secret.as_slice())
            }
            None => Verdict::Unsigned { keys: 0 },
            Some(public) => self.verify_publicly(token, &header, public).await?,
        };
        match verdict {
            Verdict::Signed(Ok(Identity { user: Some(user), .. }))
                if self.has_automata && is_an_automaton(&user) =>
            {
                Err(unauthorized("the token's `sub` begins with `automaton:`, which is kept for automata"))
            }
            Verdict::Signed(identity) => identity,
            Verdict::Unsigned { keys: 0 } => {
                Err(unauthorized("the server has no key for this token's `alg` and `kid`"))
            }
            Verdict::Unsigned { .. } => Err(unauthorized("the token's signature is wrong")),
        }
    }

    /// Follows the issuer as it adds keys and withdraws them.
    pub async fn keep_fresh(&self) {
        if let Some(public) = &self.public {
            public.keep_fresh().await;
        }
    }

    /// If no key has signed it, the issuer may have a new one, and that may have no id or an old one.
    async fn verify_publicly(
        &self,
        token: &str,
        header: &Header,
        public: &KeySet,
    ) -> Result<Verdict, Problem> {
        if let signed @ Verdict::Signed(_) = self.verify(token, header, &public.fitting(header)) {
            return Ok(signed);
        }
        public.look_again().await;
        if !public.has_been_read() {
            let message = "the server has not been able to read its issuer's keys yet; try again soon";
            return Err(Problem::new(Code::Unavailable, message));
        }
        Ok(self.verify(token, header, &public.fitting(header)))
    }

    fn verify(&self, token: &str, header: &Header, keys: &[DecodingKey]) -> Verdict {
        let Some((message, signature)) = token.rsplit_once('.') else { return Verdict::Unsigned { keys: 0 } };
        for key in keys {
            match jsonwebtoken::decode::<Value>(token, key, &self.validation(header)) {
                Ok(decoded) => {
                    return Verdict::Signed(identity(decoded.claims, self.settings.grants_claim()));
                }
                Err(error) if matches!(error.kind(), ErrorKind::InvalidSignature) => {}
                // A key that is of no use must not stand in the way of the next.
                Err(error) => {
                    if jsonwebtoken::crypto::verify(signature, message.as_bytes(), key, header.alg)
                        .unwrap_or(false)
                    {
                        return Verdict::Signed(Err(explain(&error)));
                    }
                }
            }
        }
        Verdict::Unsigned { keys: keys.len() }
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
}

fn identity(claims: Value, grants_claim: &str) -> Result<Identity, Problem> {
    let expires = match claims.get("exp") {
        Value::Number(seconds) => Time((seconds * 1000.0) as u64),
        _ => return Err(unauthorized("the token's `exp` must be a number")),
    };
    if expires <= now() {
        return Err(Problem::expired_token());
    }
    let user = claims.get("sub").as_str().filter(|sub| (1..=255).contains(&sub.len())).cloned();
    let user = user.ok_or_else(|| unauthorized("the token's `sub` must name its user, in 1 to 255 bytes"))?;
    let grants = Grants::read(claim(&claims, grants_claim))
        .map_err(|cause| unauthorized(&format!("the token's `{grants_claim}` cannot be read: {cause}")))?;
    Ok(Identity { user: Some(user), expires: Some(expires), grants, claims })
}

/// A name may have dots in it, as a URL does. If no claim has the whole name, they lead into nested ones.
fn claim<'a>(claims: &'a Value, name: &str) -> &'a Value {
    match claims.get(name) {
        Value::Null => claims.at(&name.split('.').map(Key::from).collect::<Vec<_>>()),
        found => found,
    }
}

fn explain(error: &jsonwebtoken::errors::Error) -> Problem {
    unauthorized(&match error.kind() {
        ErrorKind::ExpiredSignature => return Problem::expired_token(),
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

/// A token signed with the settings' secret. Each role comes with its pattern of documents.
pub fn mint_token(
    settings: &Settings,
    user: &str,
    roles: Vec<(String, String)>,
    admin: bool,
    lifetime: Duration,
    other_claims: serde_json::Map<String, serde_json::Value>,
) -> Result<String, Error> {
    let TokenSettings { secret, issuer, audience, .. } = &settings.tokens;
    let Some(Secret(secret)) = secret else {
        return Err(Error::Setting(
            "there is no secret to sign with; set `secret` in --config, or LAASIE_SECRET".into(),
        ));
    };
    if let Some((_, role)) = roles.iter().find(|(_, role)| !settings.rulebook.roles.has(role)) {
        return Err(Error::Setting(format!("there is no role {role:?}; `reader` and `editor` are built in")));
    }
    let grants = Grants { roles: roles.into_iter().collect(), admin };
    let mut claims = serde_json::Value::Object(other_claims);
    claims["sub"] = user.into();
    claims["exp"] = (now().0 / 1000 + lifetime.as_secs()).into();
    claims[settings.tokens.grants_claim()] = serde_json::json!(grants);
    for (claim, value) in [("iss", issuer), ("aud", audience)] {
        if let Some(value) = value {
            claims[claim] = value.clone().into();
        }
    }
    let key = EncodingKey::from_secret(secret.as_bytes());
    key.and_then(|key| jsonwebtoken::encode(&Header::default(), &claims, &key))
        .map_err(|error| Error::Setting(error.to_string()))
}
