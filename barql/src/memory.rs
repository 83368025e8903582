//! About how many bytes of memory things take, which can be thirty times their JSON.
//!
//! Shared parts are counted each time that they appear, because a value that is stored and read back
//! no longer shares them. `tests/properties/cost.rs` holds these figures to a counting allocator.

use crate::program::Expr;
use crate::{Key, Program, Step, Value};

/// An array or a collection with nothing in it.
pub(crate) const CONTAINER: u64 = 80;
pub(crate) const ELEMENT: u64 = size_of::<Value>() as u64;
/// A member of a collection, less its key and what its value points to.
pub(crate) const MEMBER_OF_A_ROW: u64 = size_of::<(Key, Value)>() as u64;
/// The nodes of a tree may be half empty.
pub(crate) const MEMBER_OF_A_TREE: u64 = 2 * MEMBER_OF_A_ROW + 8;
/// A piece of a text, less its characters.
pub(crate) const PIECE: u64 = 240;
/// A tree's first node.
pub(crate) const NODE: u64 = 1600;

/// What a short list has room for, and does not use.
const SPARE: u64 = 32;

pub(crate) fn of_string(bytes: usize) -> u64 {
    (16 + bytes as u64).next_multiple_of(16)
}

impl Value {
    /// About how many bytes of memory this value takes if it shares nothing. Containers keep count.
    #[doc(hidden)]
    pub fn memory(&self) -> u64 {
        match self {
            Self::Null | Self::Boolean(_) | Self::Number(_) => 0,
            Self::String(string) => of_string(string.len()),
            Self::Text(text) => text.memory(),
            Self::Array(array) => array.memory(),
            Self::Collection(members) => members.memory(),
        }
    }

    /// A little less than [`Value::memory`] of what this JSON would be read as, found without reading it in.
    #[doc(hidden)]
    pub fn memory_of_json(json: &str) -> u64 {
        let bytes = json.as_bytes();
        let mut memory = 0;
        let mut at = 0;
        while let Some(byte) = bytes.get(at) {
            let start = at;
            at += 1;
            memory += match byte {
                b'"' => {
                    at = crate::json::end_of_string(bytes, start).unwrap_or(bytes.len());
                    of_string(0)
                }
                b'[' | b'{' => CONTAINER,
                b',' => ELEMENT,
                b':' => MEMBER_OF_A_ROW - ELEMENT,
                _ => 0,
            };
        }
        memory
    }
}

impl Program {
    /// About how many bytes of memory the program takes, along with its tree.
    #[doc(hidden)]
    pub fn memory(&self) -> u64 {
        CONTAINER + self.tree().len() as u64 + self.expr().memory()
    }
}

impl Expr {
    fn memory(&self) -> u64 {
        let of_key = |key: &Key| size_of::<Key>() as u64 + of_string(key.len());
        let of_step = |step: &Step| match step {
            Step::Key(key) => of_key(key),
            Step::Every => size_of::<Step>() as u64,
        };
        let mut memory = size_of::<Self>() as u64;
        memory += match self {
            Self::Constant(value) => value.memory(),
            Self::Read(keys) => SPARE + keys.iter().map(of_key).sum::<u64>(),
            Self::Subscript(_, key) | Self::Variable(key) => of_key(key),
            Self::WriteAt(target, ..) => {
                SPARE
                    + target
                        .iter()
                        .map(|step| size_of_val(step) as u64 + of_step(&step.widened()))
                        .sum::<u64>()
            }
            Self::Collection(fields) => fields.iter().map(|(key, _)| of_key(key)).sum(),
            Self::Write(target, ..) => SPARE + target.steps().iter().map(of_step).sum::<u64>(),
            _ => 0,
        };
        self.each_child(|child| memory += child.memory());
        memory
    }
}
