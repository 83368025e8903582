//! Who may do what. A token gives an [`Identity`], and that gives a [`Permit`] for each document.

mod invariants;
mod mask;
mod roles;

use std::collections::BTreeMap;
use std::sync::Arc;

use barql::{Meter, Path, Program};
use compactor::Time;
use serde::{Deserialize, Serialize};

pub use self::invariants::{Invariant, Invariants};
pub use self::mask::Mask;
pub use self::roles::Roles;
use crate::names::DocName;
use crate::problem::{Code, Problem};

/// What a token says under the claim `laasie`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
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
}

impl Identity {
    pub fn anyone() -> Self {
        Self { user: None, expires: None, grants: Grants { admin: true, ..Grants::default() } }
    }

    pub fn require_admin(&self) -> Result<(), Problem> {
        if self.grants.admin { Ok(()) } else { Err(forbidden("this needs an admin's token".into())) }
    }

    pub fn permit(&self, document: &DocName, roles: &Roles) -> Result<Permit, Problem> {
        if self.grants.admin {
            return Ok(Permit::unrestricted().for_user(self.user.clone()));
        }
        // The pattern with the most characters that are not `*` decides.
        let matching = self.grants.roles.iter().filter(|(pattern, _)| name_matches(pattern, &document.0));
        let granted =
            matching.max_by_key(|(pattern, _)| (pattern.replace('*', "").len(), !pattern.contains('*')));
        let (_, role) = granted.ok_or_else(|| forbidden(format!("this token has no role for {document}")))?;
        roles.permit(role, self.user.clone().unwrap_or_default())
    }
}

/// What one user may do with one document.
#[derive(Clone, Debug, PartialEq)]
pub struct Permit {
    pub user: Option<Arc<str>>,
    /// An admin has none.
    pub role: Option<Arc<str>>,
    writable: Arc<[Path]>,
    /// What the user may not see, if there is anything.
    pub mask: Option<Arc<Mask>>,
}

impl Permit {
    pub fn unrestricted() -> Self {
        Self { user: None, role: None, writable: [Path::default()].into(), mask: None }
    }

    pub fn for_user(self, user: Option<Arc<str>>) -> Self {
        Self { user, ..self }
    }

    /// Judges an update by all that it could do, so the answer depends on no state, and gives none away.
    pub fn check(&self, update: &Program) -> Result<(), Problem> {
        self.check_metered(update, &mut Meter::default())
    }

    /// If the meter is spent afterwards, a refusal says nothing about the update.
    pub fn check_metered(&self, update: &Program, meter: &mut Meter) -> Result<(), Problem> {
        self.check_may_write()?;
        let is_writable = |path: &Path| self.writable.iter().any(|pattern| path.is_within(pattern));
        if !is_writable(&Path::default())
            && let Some(path) = update.written_metered(meter).into_iter().find(|path| !is_writable(path))
        {
            return Err(forbidden(format!("this role may not write {path}")).with_path(&path));
        }
        if let Some(mask) = &self.mask
            && let Some((path, _)) =
                update.named_with_depth().into_iter().find(|(path, depth)| !mask.shows(path, *depth))
        {
            return Err(forbidden(format!(
                "this role may not see all of {path}, so its updates cannot read it"
            ))
            .with_path(&path));
        }
        Ok(())
    }

    pub fn check_may_write(&self) -> Result<(), Problem> {
        if self.writable.is_empty() { Err(forbidden("this role may only read".into())) } else { Ok(()) }
    }

    /// A refusal without the keys and types that it met in concealed data.
    pub fn discreet(&self, update: &Program, problem: Problem, meter: &mut Meter) -> Problem {
        let is_met = |mask: &Mask| update.written_metered(meter).iter().any(|path| mask.is_met_by(path));
        if matches!(problem.code, Code::Type | Code::Arithmetic) && self.mask.as_deref().is_some_and(is_met) {
            return Problem::new(
                Code::Type,
                "this update does not fit the data, some of which this role may not see",
            );
        }
        problem
    }
}

fn forbidden(message: String) -> Problem {
    Problem::new(Code::Forbidden, message)
}

/// Whether a document's name fits a pattern, in which `*` stands for any run of characters.
/// In a pattern, `*` stands for any run of characters.
pub fn name_matches(pattern: &str, name: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = name.strip_prefix(first).and_then(|name| name.strip_suffix(last));
    inner
        .and_then(|inner| middle.split('*').try_fold(inner, |left, part| Some(left.split_once(part)?.1)))
        .is_some()
}

#[test]
fn a_pattern_matches_whole_names() {
    let fitting =
        [("a", "a"), ("*", "a"), ("a*", "a"), ("a*c", "abbc"), ("*/x/*", "1/x/2"), ("a**b*c", "abc")];
    let others = [("a", "ab"), ("a*", "ba"), ("a*a", "a"), ("*/x/*", "1/x"), ("a*b*b", "ab")];
    assert!(fitting.iter().all(|(pattern, name)| name_matches(pattern, name)));
    assert!(!others.iter().any(|(pattern, name)| name_matches(pattern, name)));
}
