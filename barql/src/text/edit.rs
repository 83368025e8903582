//! `~=`. Its operand is an array of operations, each an array that starts with an id:
//!
//! | `[agent, n, "abc", anchor…]` | Insert these characters, numbered from `n` |
//! |---|---|
//! | `[agent, n, 3, anchor…]` | Insert three that are already deleted |
//! | `[agent, n, -3]` | Delete three |
//!
//! The anchor is `agent, n`, or `null` for the start. Left out, it is the last character of the
//! insertion before, or the start.
//!
//! Sequencing refuses an id that is already there. Replay skips it, so an edit is safe to apply to a
//! text that has some of it, which is what lets composed edits leave no hole.

use super::{Agent, Id, LONGEST_PIECE, Run, Text, split};
use crate::error::Result;
use crate::eval::Evaluator;
use crate::operators::mismatch;
use crate::{Error, Value, memory};

const LONGEST_AGENT: usize = 64;
/// Ids and lengths stay far enough inside the safe integers that their sums are safe too.
pub(super) const LAST_NUMBER: i64 = 1 << 48;
/// The steps charged for each piece that an edit makes or visits.
const STEPS_PER_PIECE: u64 = 16;

#[derive(Debug)]
pub(super) enum Operation {
    Insert { run: Run, anchor: Option<Id> },
    Delete { id: Id, length: u64 },
}

impl Evaluator<'_> {
    pub fn edit(&mut self, old: Value, operand: &Value) -> Result<Value> {
        self.meter.charge_memory(operand.memory())?;
        let operations = decode(operand)?;
        // An edit that does not fit in replay is to be overwritten by a later entry. Keeping the old
        // text for that makes the edit copy what it changes, and one that cannot fail half way can do without.
        let is_all_or_nothing = match (&old, &*operations) {
            (Value::Text(_), [Operation::Insert { .. }]) => true,
            (Value::Text(text), [Operation::Delete { id, length }]) => text.has_together(id, *length),
            _ => false,
        };
        let fallback = (self.replaying && !is_all_or_nothing).then(|| old.clone());
        let mut text = match old {
            Value::Null => self.build(memory::NODE).map(|()| Text::default())?,
            Value::Text(text) => text,
            Value::String(string) => self.adopt(&string)?,
            other => return fallback.ok_or_else(|| mismatch("~=", "a text or a string", &other)),
        };
        match operations.iter().try_for_each(|operation| self.operate(&mut text, operation)) {
            Ok(()) => Ok(Value::Text(text)),
            Err(_) if self.replaying && !self.meter.is_spent() => Ok(fallback.unwrap_or(Value::Text(text))),
            Err(error) => Err(error),
        }
    }

    /// A plain string as a text. Its ids come from its content, so replicas agree on them without
    /// talking, and an edit meant for another string finds no anchor.
    pub(super) fn adopt(&mut self, string: &str) -> Result<Text> {
        self.build(memory::NODE + memory::of_string(string.len()))?;
        let id = Id { agent: Agent::new(&format!("#{:x}", hash(string))), number: 0 };
        let mut text = Text::default();
        self.insert(
            &mut text,
            &Run { id, length: string.chars().count() as u64, content: Some(string.into()) },
            None,
        )?;
        Ok(text)
    }

    fn operate(&mut self, text: &mut Text, operation: &Operation) -> Result<()> {
        if let Operation::Insert { run, anchor: Some(anchor) } = operation
            && text.extend(anchor, run)
        {
            self.build(run.content.as_ref().map_or(0, |content| content.len() as u64))?;
            return self.spend(STEPS_PER_PIECE);
        }
        match operation {
            Operation::Insert { anchor: Some(anchor), .. } if text.holder(anchor).is_none() => {
                Err(unknown(anchor))
            }
            Operation::Insert { run, anchor } => self.insert(text, run, anchor.clone()),
            Operation::Delete { id, length } => self.delete(text, id, *length, |id, _| Err(unknown(id))),
        }
    }

    pub(super) fn insert(&mut self, text: &mut Text, run: &Run, mut anchor: Option<Id>) -> Result<()> {
        let (mut done, mut content) = (0, run.content.as_deref());
        let longest = if content.is_some() { LONGEST_PIECE } else { u64::MAX };
        while done < run.length {
            self.spend(STEPS_PER_PIECE)?;
            let id = run.id.plus(done);
            let (is_there, length) = text.stretch(&id, longest.min(run.length - done));
            let (part, rest) = content.map(|content| split(content, length)).unzip();
            self.build(memory::PIECE + part.map_or(0, |part| part.len() as u64))?;
            match is_there {
                false => text.link(anchor.as_ref(), &id, length, part),
                true if !self.replaying => return Err(misfit("already has", &id)),
                true if part.is_none() => text.erase(&id, length),
                true => {}
            }
            (done, content, anchor) = (done + length, rest, Some(id.plus(length - 1)));
        }
        Ok(())
    }

    pub(super) fn delete(
        &mut self,
        text: &mut Text,
        first: &Id,
        count: u64,
        mut missing: impl FnMut(&Id, u64) -> Result<()>,
    ) -> Result<()> {
        self.build(memory::PIECE)?;
        let mut done = 0;
        while done < count {
            self.spend(STEPS_PER_PIECE)?;
            let id = first.plus(done);
            let (is_there, length) = text.stretch(&id, count - done);
            match is_there {
                true => text.erase(&id, length),
                false => missing(&id, length)?,
            }
            done += length;
        }
        Ok(())
    }
}

/// The 32-bit FNV-1a hash of the code points.
pub(crate) fn hash(string: &str) -> u32 {
    string.chars().fold(0x811c_9dc5, |hash, c| (hash ^ u32::from(c)).wrapping_mul(0x0100_0193))
}

fn unknown(id: &Id) -> Error {
    misfit("has no", id)
}

fn misfit(verb: &str, id: &Id) -> Error {
    Error::wrong_type(format!(
        "the edit does not fit: the text {verb} character {:?} {}",
        id.agent.name(),
        id.number
    ))
}

pub(super) fn decode(operand: &Value) -> Result<Vec<Operation>> {
    let Value::Array(list) = operand else { return Err(mismatch("~=", "an array of operations", operand)) };
    let mut previous = None;
    let operations = list.iter().map(|operation| {
        let operation = decode_one(operation, previous.as_ref()).ok_or_else(|| {
            let forms = r#"[agent, n, "text" or count, anchor's agent, anchor's n] or [agent, n, -count]"#;
            Error::wrong_type(format!("each operation of a text edit must be {forms}"))
        })?;
        if let Operation::Insert { run, .. } = &operation {
            previous = Some(run.last());
        }
        Ok(operation)
    });
    operations.collect()
}

fn decode_one(operation: &Value, previous: Option<&Id>) -> Option<Operation> {
    let Value::Array(fields) = operation else { return None };
    let [agent, number, what, anchor @ ..] = &**fields else { return None };
    let id = decode_id(agent, number.as_safe_integer()?)?;
    let (length, content) = match what.as_str() {
        Some(content) => (content.chars().count() as i64, Some(content.to_string())),
        None => (what.as_safe_integer()?, None),
    };
    let (is_deletion, length) = (length < 0, decode_length(&id, length)?);
    let anchor = match anchor {
        [] if is_deletion => return Some(Operation::Delete { id, length }),
        _ if is_deletion => return None,
        [] => previous.cloned(),
        [Value::Null] => None,
        [agent, number] => Some(decode_id(agent, number.as_safe_integer()?)?),
        _ => return None,
    };
    Some(Operation::Insert { run: Run { id, length, content }, anchor })
}

pub(super) fn decode_id(agent: &Value, number: i64) -> Option<Id> {
    let agent = agent.as_str().filter(|agent| agent.len() <= LONGEST_AGENT && agent.is_ascii())?;
    (0..=LAST_NUMBER).contains(&number).then(|| Id { agent: Agent::new(agent), number: number as u64 })
}

pub(super) fn decode_length(first: &Id, signed: i64) -> Option<u64> {
    (1..=LAST_NUMBER - first.number as i64).contains(&signed.abs()).then_some(signed.unsigned_abs())
}

pub(super) fn encode(operations: Vec<Operation>) -> Value {
    let id = |id: Id| [Value::String(id.agent.name()), Value::Number(id.number as f64)];
    let mut previous = None;
    let encoded = operations.into_iter().map(|operation| match operation {
        Operation::Delete { id: first, length } => {
            id(first).into_iter().chain([Value::Number(-(length as f64))]).collect()
        }
        Operation::Insert { run, anchor } => {
            let is_implied = anchor == previous.replace(run.last());
            let anchor = if is_implied {
                Vec::new()
            } else {
                anchor.map_or(vec![Value::Null], |anchor| id(anchor).into())
            };
            let what =
                run.content.map_or(Value::Number(run.length as f64), |content| Value::String(content.into()));
            id(run.id).into_iter().chain([what]).chain(anchor).collect()
        }
    });
    Value::Array(encoded.map(Value::Array).collect())
}

/// The edit with its insertions already deleted, and without its deletions.
pub(crate) fn as_deleted(edit: &Value) -> Option<Value> {
    let insertions = decode(edit).ok()?.into_iter().filter_map(|operation| match operation {
        Operation::Insert { run, anchor } => {
            Some(Operation::Insert { run: Run { content: None, ..run }, anchor })
        }
        Operation::Delete { .. } => None,
    });
    Some(encode(insertions.collect()))
}
