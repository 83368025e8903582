//! A request's token, and the documents that it reaches. A route gets at a document only through
//! one of these, and so cannot forget to check.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header;
use axum::http::request::Parts;

use super::extract::segment;
use crate::access::{Identity, Permit};
use crate::names::DocName;
use crate::problem::{Code, Problem};
use crate::registry::{Handle, Registry};

async fn identify(parts: &Parts, registry: &Registry) -> Result<Identity, Problem> {
    let given = parts.headers.get(header::AUTHORIZATION).map(|value| value.to_str().unwrap_or_default());
    let token = given
        .and_then(|given| given.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    if token.is_none() && registry.settings.keys.are_set() {
        return Err(Problem::new(
            Code::Unauthorized,
            "this server needs a token, as `Authorization: Bearer …`",
        ));
    }
    registry.keys.identify(token.map(|(_, token)| token)).await
}

pub struct Admin;

impl FromRequestParts<Arc<Registry>> for Admin {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, registry: &Arc<Registry>) -> Result<Self, Problem> {
        identify(parts, registry).await?.require_admin().map(|()| Self)
    }
}

/// The document that the path names, for one who has a role in it.
pub struct Doc(pub Arc<Handle>, pub Permit);

/// The same, for an admin.
pub struct AdminDoc(pub Arc<Handle>, pub Permit);

async fn permit(
    parts: &mut Parts,
    registry: &Registry,
    identity: Identity,
) -> Result<(DocName, Permit), Problem> {
    let name = DocName::try_from(segment(parts, "doc").await?)?;
    let permit = identity.permit(&name, &registry.settings.roles)?;
    Ok((name, permit))
}

/// The document that the path names, without loading it, for one who has a role in it.
pub async fn permitted(parts: &mut Parts, registry: &Registry) -> Result<(DocName, Permit), Problem> {
    let identity = identify(parts, registry).await?;
    permit(parts, registry, identity).await
}

impl FromRequestParts<Arc<Registry>> for Doc {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, registry: &Arc<Registry>) -> Result<Self, Problem> {
        permitted(parts, registry).await.map(|(name, permit)| Self(registry.get(&name), permit))
    }
}

impl FromRequestParts<Arc<Registry>> for AdminDoc {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, registry: &Arc<Registry>) -> Result<Self, Problem> {
        let identity = identify(parts, registry).await?;
        identity.require_admin()?;
        permit(parts, registry, identity).await.map(|(name, permit)| Self(registry.get(&name), permit))
    }
}
