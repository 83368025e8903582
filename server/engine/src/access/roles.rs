//! Roles, as the settings define them.

use std::collections::BTreeMap;
use std::sync::Arc;

use barql::{Path, Program, Step, Value};
use serde::Deserialize;

use super::mask::Concealment;
use super::{Mask, Permit, forbidden};
use crate::problem::Problem;

/// Stands for `$user` once a pattern is parsed. The user's id goes in as a key, never as text.
const USER: &str = "\0user";

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Written {
    write: Vec<String>,
    hide: Vec<String>,
    mask: BTreeMap<String, String>,
    except: Vec<String>,
}

#[derive(Clone, Debug, Default)]
struct Role {
    write: Vec<Path>,
    conceal: Vec<Concealment>,
    except: Vec<Path>,
}

#[derive(Clone, Debug)]
pub struct Roles(Arc<BTreeMap<String, Role>>);

impl Default for Roles {
    fn default() -> Self {
        let editor = Role { write: vec![Path::default()], ..Role::default() };
        Self(Arc::new([("reader".into(), Role::default()), ("editor".into(), editor)].into()))
    }
}

impl Roles {
    pub fn new(written: BTreeMap<String, Written>) -> Result<Self, String> {
        let mut roles = Self::default();
        for (name, role) in written {
            let role = Role::new(role).map_err(|cause| format!("{name}: {cause}"))?;
            if Arc::make_mut(&mut roles.0).insert(name.clone(), role).is_some() {
                return Err(format!("{name} is built in; give yours another name"));
            }
        }
        Ok(roles)
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn permit(&self, name: &str, user: Arc<str>, claims: Value) -> Result<Permit, Problem> {
        let role = self.0.get(name).ok_or_else(|| forbidden(format!("the server has no role {name:?}")))?;
        let own = |pattern: &Path| -> Path {
            let step = |step: &Step| {
                if *step == Step::Key(USER.into()) { Step::Key(user.clone()) } else { step.clone() }
            };
            pattern.steps().iter().map(step).collect()
        };
        let own_rule = |rule: &Concealment| Concealment { pattern: own(&rule.pattern), ..rule.clone() };
        let rules: Vec<_> = role.conceal.iter().map(own_rule).collect();
        let mask =
            (!rules.is_empty()).then(|| Arc::new(Mask::new(rules, role.except.iter().map(own).collect())));
        Ok(Permit {
            writable: role.write.iter().map(own).collect(),
            mask,
            user: Some(user),
            role: Some(name.into()),
            claims,
        })
    }
}

impl Role {
    fn new(Written { write, hide, mask, except }: Written) -> Result<Self, String> {
        let patterns =
            |texts: Vec<String>| texts.iter().map(|text| pattern(text)).collect::<Result<Vec<_>, _>>();
        let mut conceal: Vec<_> =
            patterns(hide)?.into_iter().map(|pattern| Concealment { pattern, shown_as: None }).collect();
        for (text, mask) in mask {
            let pattern = pattern(&text)?;
            let shown_as =
                Program::parse_with(&mask, &[]).map_err(|error| format!("the mask of {text}: {error}"))?;
            conceal.push(Concealment { pattern, shown_as: Some(shown_as) });
        }
        if conceal.iter().any(|rule| rule.pattern.steps().is_empty()) {
            return Err("the root cannot be hidden or masked; `id.*` is each of its members".into());
        }
        Ok(Self { write: patterns(write)?, conceal, except: patterns(except)? })
    }
}

fn pattern(text: &str) -> Result<Path, String> {
    let rooted = if text.starts_with(['$', '*']) { format!("id.{text}") } else { text.to_owned() };
    let spelled = rooted.replace(".$user", r#"["\u0000user"]"#);
    spelled.parse().map_err(|_| format!("{text:?} is not a path such as `cards.*.title` or `profiles.$user`"))
}
