//! What tokens are checked against.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Debug, Default)]
pub struct TokenSettings {
    pub secret: Option<Secret>,
    pub jwks: Option<String>,
    pub issuer: Option<String>,
    pub audience: Option<String>,
    pub(super) grants_claim: Option<String>,
}

impl TokenSettings {
    pub fn grants_claim(&self) -> &str {
        self.grants_claim.as_deref().unwrap_or("laasie")
    }

    pub fn are_checked(&self) -> bool {
        self.secret.is_some() || self.jwks.is_some()
    }
}

#[derive(Clone)]
pub struct Secret(pub String);

impl FromStr for Secret {
    type Err = String;

    fn from_str(secret: &str) -> Result<Self, String> {
        let advice = "it must have at least 32 bytes; `openssl rand -hex 32` makes one";
        if secret.len() < 32 { Err(advice.into()) } else { Ok(Self(secret.to_owned())) }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(…)")
    }
}
