//! `[[webhooks]]`

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::http::Uri;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use engine::webhooks::Interest;

use super::spelling::Spelling;
use super::tables::Tables;

const KEYS: &[&str] = &["name", "docs", "path", "when", "debounce", "url", "secret"];
/// A document stays loaded while its changes wait.
const LONGEST_DEBOUNCE: Duration = Duration::from_mins(10);
const FEWEST_KEY_BYTES: usize = 16;

/// Where a webhook's messages go.
pub struct Endpoint {
    pub name: Arc<str>,
    pub url: Uri,
    /// A message is signed with each, so that one can be replaced without a pause.
    pub keys: Vec<Vec<u8>>,
}

/// One that is told of changes, and not only of automata's outputs.
#[derive(Debug)]
pub struct Webhook {
    pub name: Arc<str>,
    pub interest: Interest,
}

impl fmt::Debug for Endpoint {
    /// Its URL may hold a secret too.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("name", &self.name).finish_non_exhaustive()
    }
}

pub(super) fn endpoints(tables: &Tables) -> Result<Vec<Arc<Endpoint>>, String> {
    tables.check_names(KEYS, "webhook")?;
    tables.each(KEYS, |table| {
        Ok(Endpoint { name: table.name()?, url: table.read("url", url)?, keys: table.read("secret", keys)? })
    })
}

pub(super) fn with_interests(tables: &Tables) -> Result<Vec<Arc<Webhook>>, String> {
    let webhooks = tables.each(KEYS, |table| {
        if ["docs", "path", "when", "debounce"].iter().all(|key| table.text(key).is_none()) {
            return Ok(None);
        }
        let debounce = table.text("debounce").map(|_| table.read("debounce", debounce)).transpose()?;
        let interest = Interest::new(|key| table.text(key), debounce.filter(|it| !it.is_zero()))?;
        Ok(Some(Arc::new(Webhook { name: table.name()?, interest })))
    })?;
    Ok(webhooks.into_iter().filter_map(Arc::unwrap_or_clone).collect())
}

fn debounce(text: &str) -> Result<Duration, String> {
    let duration = Some(Spelling(text).duration()?).filter(|duration| *duration <= LONGEST_DEBOUNCE);
    duration.ok_or_else(|| Spelling(text).is_not("at most \"10m\""))
}

fn url(text: &str) -> Result<Uri, String> {
    let is_web = |url: &Uri| {
        matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some_and(|it| !it.is_empty())
    };
    text.parse()
        .ok()
        .filter(is_web)
        .ok_or_else(|| "expected a URL such as \"https://app.example.com/hooks\"".into())
}

fn keys(text: &str) -> Result<Vec<Vec<u8>>, String> {
    let key = |secret: &str| {
        let key = STANDARD_NO_PAD.decode(secret.strip_prefix("whsec_")?.trim_end_matches('=')).ok();
        key.filter(|key| key.len() >= FEWEST_KEY_BYTES)
    };
    let keys: Option<Vec<_>> = text.split_whitespace().map(key).collect();
    keys.filter(|keys| !keys.is_empty()).ok_or_else(|| {
        format!(
            "it must be `whsec_` and then at least {FEWEST_KEY_BYTES} bytes in base64; \
             `echo whsec_$(openssl rand -base64 32)` makes one"
        )
    })
}
