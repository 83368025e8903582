//! What a token says, and what that comes to for one document.

use std::collections::BTreeMap;
use std::sync::Arc;

use barql::Value;
use compactor::Time;
use serde::Serialize;

use super::{Permit, Rulebook, forbidden, name_matches};
use crate::names::DocName;
use crate::problem::Problem;

/// What a token grants.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Grants {
    /// A role for each pattern of documents' names.
    pub roles: BTreeMap<String, String>,
    pub admin: bool,
}

#[derive(Clone, Debug)]
pub struct Identity {
    /// There is none on a server without keys, where everyone is an admin.
    pub user: Option<Arc<str>>,
    pub expires: Option<Time>,
    pub grants: Grants,
    pub claims: Value,
}

/// How far a token gets with a document that has yet to be looked at.
#[derive(Clone, Debug)]
pub enum Pass {
    Granted(Permit),
    /// The token has no role for it, so its state decides.
    Member {
        user: Arc<str>,
        claims: Value,
    },
}

impl Grants {
    /// From a claim's value. Some issuers can only put a string there, and some put null for what is not set.
    pub fn read(claim: &Value) -> Result<Self, String> {
        if let Value::String(json) = claim {
            return match Value::from_json(if json.trim().is_empty() { "null" } else { json }) {
                Ok(Value::String(_)) => Err("it must be an object, or one as JSON in a string".into()),
                Ok(inner) => Self::read(&inner),
                Err(error) => Err(format!("it is a string that is not JSON: {error}")),
            };
        }
        if !matches!(claim, Value::Null | Value::Collection(_)) {
            return Err("it must be an object, or one as JSON in a string".into());
        }
        let admin = match claim.get("admin") {
            Value::Null => false,
            Value::Boolean(admin) => *admin,
            _ => return Err("`admin` must be true or false".into()),
        };
        let role =
            |(pattern, role): (&barql::Key, &Value)| Some((pattern.to_string(), role.as_str()?.to_string()));
        let roles = match claim.get("roles") {
            Value::Null => Some(BTreeMap::new()),
            Value::Collection(roles) => roles.iter().map(role).collect(),
            _ => None,
        };
        Ok(Self {
            roles: roles.ok_or("`roles` must be an object of patterns and the names of roles")?,
            admin,
        })
    }
}

impl Identity {
    pub fn anyone() -> Self {
        let grants = Grants { admin: true, ..Grants::default() };
        Self { user: None, expires: None, grants, claims: Value::Null }
    }

    pub fn require_admin(&self) -> Result<(), Problem> {
        if self.grants.admin { Ok(()) } else { Err(forbidden("this needs an admin's token".into())) }
    }

    pub fn pass(&self, document: &DocName, rulebook: &Rulebook) -> Result<Pass, Problem> {
        let claims = self.claims.clone();
        if self.grants.admin {
            return Ok(Pass::Granted(Permit::unrestricted().for_user(self.user.clone()).with_claims(claims)));
        }
        let user = self.user.clone().unwrap_or_default();
        // The pattern with the most characters that are not `*` decides.
        let matching = self.grants.roles.iter().filter(|(pattern, _)| name_matches(pattern, &document.0));
        match matching.max_by_key(|(pattern, _)| (pattern.replace('*', "").len(), !pattern.contains('*'))) {
            Some((_, role)) => rulebook.roles.permit(role, user, claims).map(Pass::Granted),
            None if rulebook.has_members(document) => Ok(Pass::Member { user, claims }),
            None => Err(forbidden(format!("this token has no role for {document}"))),
        }
    }
}

impl Pass {
    pub fn user(&self) -> Option<&Arc<str>> {
        match self {
            Self::Granted(permit) => permit.user.as_ref(),
            Self::Member { user, .. } => Some(user),
        }
    }

    pub fn claims(&self) -> &Value {
        match self {
            Self::Granted(Permit { claims, .. }) | Self::Member { claims, .. } => claims,
        }
    }

    pub fn is_a_members(&self) -> bool {
        matches!(self, Self::Member { .. })
    }
}

impl From<Permit> for Pass {
    fn from(permit: Permit) -> Self {
        Self::Granted(permit)
    }
}
