//! Bounds that keep every recursion shallow and every evaluation short. Whatever passes them can
//! be stored and read back.

use crate::Error;

/// A bound with the name that its error gives.
#[derive(Clone, Copy)]
pub(crate) struct Limit {
    name: &'static str,
    pub maximum: u64,
}

impl Limit {
    pub fn new(name: &'static str, maximum: u64) -> Self {
        Self { name, maximum }
    }

    pub fn passed(self) -> Error {
        Error::Limit { name: self.name, maximum: self.maximum }
    }
}

/// Bytes of a value as JSON.
pub(crate) const SIZE: Limit = Limit { name: "document_size", maximum: 64 << 20 };
/// Bytes of the update that a merge patch becomes.
pub(crate) const PATCH: Limit = Limit { name: "patch_size", maximum: 64 << 20 };
/// Bytes of the effect of an update that has extended forms.
pub(crate) const EFFECT: Limit = Limit { name: "effect_size", maximum: 64 << 20 };
/// Collections and arrays inside one another.
pub(crate) const VALUE_DEPTH: Limit = Limit { name: "value_depth", maximum: 100 };
/// Expressions inside one another. The statements of a `;` sequence are all at one depth.
pub(crate) const PROGRAM_DEPTH: Limit = Limit { name: "program_depth", maximum: 200 };
/// Brackets inside one another: room for the deepest constant in the deepest tree, in an envelope.
pub(crate) const JSON_DEPTH: Limit = Limit { name: "json_depth", maximum: 320 };
/// Expressions evaluated plus members visited, in one update.
pub(crate) const STEPS: Limit = Limit { name: "evaluation_steps", maximum: 20_000_000 };

/// Bytes that a view of `input` may keep. Anyone who can read can ask for views, a great many at once.
pub(crate) fn view_of(input: &crate::Value) -> Limit {
    Limit { name: "view_value_size", maximum: input.size().saturating_mul(4).saturating_add(1 << 20) }
}
