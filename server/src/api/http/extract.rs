//! The parts of a request, with refusals in the server's own form.

use std::collections::HashMap;
use std::str::FromStr;

use axum::body::Body;
use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use compactor::{Time, Timestamp};
use engine::conditions::Conditions;
use engine::encoding::decode_text;
use engine::names::{IdempotencyKey, VersionName};
use engine::problem::{Code, Problem};
use engine::reading::Reading;
use futures_util::StreamExt;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};

use super::Refusal;
use crate::system::threads::block_if;

/// No more than this is copied at once on a thread that others share.
const BLOCK_BYTES: usize = 256 << 10;

pub fn invalid(message: impl Into<String>) -> Problem {
    Problem::new(Code::Invalid, message)
}

pub async fn segment(parts: &mut Parts, name: &str) -> Result<String, Problem> {
    let segments = Path::<HashMap<String, String>>::from_request_parts(parts, &()).await;
    let mut segments = segments.map_err(|_| invalid("a name in the path is not percent-encoded UTF-8"))?;
    Ok(segments.remove(name).unwrap_or_default())
}

/// The version that the path names.
pub struct Named(pub VersionName);

impl<S: Sync> FromRequestParts<S> for Named {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        Ok(Self(segment(parts, "name").await?.try_into()?))
    }
}

pub fn idempotency_key(headers: &HeaderMap) -> Result<Option<IdempotencyKey>, Problem> {
    let key = headers.get("idempotency-key").map(|key| String::from_utf8(key.as_bytes().to_vec()));
    key.map(|key| key.map_err(|_| invalid("an Idempotency-Key must be UTF-8"))?.try_into()).transpose()
}

pub fn conditions(headers: &HeaderMap) -> Conditions {
    let joined = |name| {
        let values = headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        Some(values.collect::<Vec<_>>()).filter(|values| !values.is_empty()).map(|values| values.join(","))
    };
    Conditions::new(joined(header::IF_MATCH).as_deref(), joined(header::IF_NONE_MATCH).as_deref())
}

/// The query string.
pub struct Parameters(pub Vec<(String, String)>);

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        Ok(Self::of(parts))
    }
}

impl Parameters {
    pub fn of(parts: &Parts) -> Self {
        Self(form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).into_owned().collect())
    }

    /// Even with no value.
    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(key, _)| key == name)
    }

    /// A misspelt `dryRun` must not compact, nor a misspelt `at` give the head.
    pub fn only(self, known: &[&str]) -> Result<Self, Problem> {
        match self.0.iter().find(|(name, _)| !known.contains(&&**name) && name != "_") {
            Some((name, _)) if known.is_empty() => {
                Err(invalid(format!("this route takes no parameters, and got {name:?}")))
            }
            Some((name, _)) => {
                Err(invalid(format!("there is no parameter {name:?} here; there are {}", known.join(", "))))
            }
            None => Ok(self),
        }
    }

    /// For a parameter that may be repeated. An empty value counts as none.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |(key, value)| key == name && !value.is_empty()).map(|(_, value)| &**value)
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>, Problem> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (first, None) => Ok(first),
            _ => Err(invalid(format!("`{name}` is given twice"))),
        }
    }

    pub fn parsed<T: FromStr>(&self, name: &str, wanted: &str) -> Result<Option<T>, Problem> {
        let parse = |value: &str| {
            value.parse().map_err(|_| invalid(format!("`{name}` must be {wanted}, not {value:?}")))
        };
        self.text(name)?.map(parse).transpose()
    }

    pub fn timestamp(&self, name: &str) -> Result<Option<Timestamp>, Problem> {
        Ok(self.parsed(name, "a timestamp, which is a whole number")?.map(Timestamp))
    }

    pub fn keeps_nulls(&self) -> Result<bool, Problem> {
        match self.text("nulls")? {
            Some("keep") => Ok(true),
            None if !self.has("nulls") => Ok(false),
            _ => Err(invalid("`nulls` must be `keep`, or be left out")),
        }
    }

    pub fn flag(&self, name: &str) -> Result<bool, Problem> {
        Ok(self.parsed(name, "true or false")?.unwrap_or_else(|| self.has(name)))
    }

    /// How many items a page may have.
    pub fn limit(&self, default: usize) -> Result<usize, Problem> {
        let asked: Option<std::num::NonZeroUsize> = self.parsed("limit", "a whole number above 0")?;
        Ok(asked.map_or(default, usize::from).min(10 * default))
    }

    pub fn moment(&self, name: &str) -> Result<Moment, Problem> {
        let wanted =
            "a timestamp such as 12, or a date and time with its offset such as 2026-01-31T09:00:00Z";
        Ok(self.parsed(name, wanted)?.unwrap_or(Moment::Head))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Moment {
    Head,
    Timestamp(Timestamp),
    Time(Time),
}

impl Moment {
    pub fn timestamp(self, reading: &Reading) -> Result<Timestamp, Problem> {
        match self {
            Self::Head => Ok(reading.head.t),
            Self::Timestamp(timestamp) => Ok(timestamp),
            Self::Time(time) => reading.timestamp_at(time),
        }
    }
}

impl FromStr for Moment {
    type Err = jiff::Error;

    fn from_str(text: &str) -> Result<Self, jiff::Error> {
        if let Ok(timestamp) = text.parse() {
            return Ok(Self::Timestamp(Timestamp(timestamp)));
        }
        // The `+` of an offset that was not percent-encoded arrives as a space.
        let mended =
            text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}")).unwrap_or_default();
        let instant: jiff::Timestamp = text.parse().or_else(|_| mended.parse())?;
        Ok(Self::Time(Time(instant.as_millisecond().try_into().unwrap_or(0))))
    }
}

/// The members of a JSON object, in the order in which they were written.
pub struct InOrder<T>(pub Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for InOrder<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for InOrder<T> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self, A::Error> {
        std::iter::from_fn(|| members.next_entry().transpose()).collect::<Result<_, _>>().map(Self)
    }
}

/// A body as text, or `too_large` as soon as it has more than `most_bytes`.
pub async fn text(
    body: Body,
    most_bytes: usize,
    too_large: impl FnOnce() -> Problem,
) -> Result<String, Problem> {
    let bytes = bytes(body, most_bytes).await?;
    if bytes.len() > most_bytes {
        return Err(too_large());
    }
    let is_large = bytes.len() > BLOCK_BYTES;
    block_if(is_large, || decode_text(&bytes))
        .map_err(|cause| invalid(format!("cannot read the body: {cause}")))
}

/// A body, or its start as soon as that has more than `most_bytes`.
pub async fn bytes(body: Body, most_bytes: usize) -> Result<Vec<u8>, Problem> {
    let mut blocks: Vec<Vec<u8>> = Vec::new();
    let mut length = 0;
    let mut chunks = body.into_data_stream();
    while length <= most_bytes
        && let Some(chunk) = chunks.next().await
    {
        let chunk = chunk.map_err(|error| invalid(format!("cannot read the body: {error}")))?;
        length += chunk.len();
        match blocks.last_mut() {
            Some(block) if block.len() < BLOCK_BYTES => block.extend_from_slice(&chunk),
            _ => blocks.push(chunk.to_vec()),
        }
    }
    Ok(block_if(length > BLOCK_BYTES, move || blocks.concat()))
}
