//! `text({…})`: a text with its ids. The runs are in columns, which deflate well.
//!
//! `string` is what readers see. For each run, `by` has the index of its agent in `agents`, `from`
//! has how far its first number is from the end of that agent's previous run, and `lengths` has its
//! length, negative if it is deleted.

use std::collections::HashMap;

use super::edit::{decode_id, decode_length};
use super::{Run, Text, split};
use crate::error::Result;
use crate::eval::Evaluator;
use crate::{Error, Value, memory};

impl Text {
    /// The argument for which `text` gives this.
    pub fn to_literal(&self) -> Value {
        let (mut agents, mut by, mut from, mut lengths) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut seen = HashMap::new();
        let mut string = String::new();
        for Run { id, length, content } in self.runs() {
            let (index, end) = seen.entry(id.agent.clone()).or_insert_with(|| {
                agents.push(Value::String(id.agent.name()));
                (agents.len() - 1, 0)
            });
            by.push(Value::Number(*index as f64));
            from.push(Value::Number(id.number as f64 - std::mem::replace(end, id.number + length) as f64));
            lengths.push(Value::Number(if content.is_some() { length as f64 } else { -(length as f64) }));
            string.extend(content);
        }
        let columns = [("agents", agents), ("by", by), ("from", from), ("lengths", lengths)];
        let columns = columns.map(|(name, column)| (name.into(), Value::Array(column.into_iter().collect())));
        Value::Collection(
            columns.into_iter().chain([("string".into(), Value::String(string.into()))]).collect(),
        )
    }

    /// About what [`Text::from_literal`] would build.
    pub(crate) fn memory_of_literal(literal: &Value) -> u64 {
        let runs = literal.get("by").memory() / memory::ELEMENT;
        memory::NODE + runs * memory::PIECE + 2 * literal.get("string").size()
    }

    pub(crate) fn from_literal(literal: &Value) -> Result<Self> {
        decode(literal).ok_or_else(|| {
            let columns = "`string`, `agents`, `by`, `from` and `lengths`";
            Error::wrong_type(format!(
                "`text` needs a collection with {columns}, which agree and repeat no id"
            ))
        })
    }
}

fn decode(literal: &Value) -> Option<Text> {
    let column = |name| match literal.get(name) {
        Value::Array(column) => Some(column),
        _ => None,
    };
    let (agents, by, from, lengths) = (column("agents")?, column("by")?, column("from")?, column("lengths")?);
    let mut string: &str = literal.get("string").as_str()?;
    let (mut text, mut last, mut ends) = (Text::default(), None, vec![0; agents.len()]);
    for ((index, distance), signed) in by.iter().zip(from.iter()).zip(lengths.iter()) {
        let (index, signed) = (usize::try_from(index.as_safe_integer()?).ok()?, signed.as_safe_integer()?);
        let id = decode_id(agents.get(index)?, ends[index] + distance.as_safe_integer()?)?;
        let length = decode_length(&id, signed)?;
        ends[index] = (id.number + length) as i64;
        let (content, rest) = split(string, signed.max(0) as u64);
        if signed > 0 && content.chars().count() as u64 != length {
            return None;
        }
        let (anchor, content) = (last.replace(id.plus(length - 1)), (signed > 0).then(|| content.to_owned()));
        Evaluator::with_steps(u64::MAX).insert(&mut text, &Run { id, length, content }, anchor).ok()?;
        string = rest;
    }
    (string.is_empty() && [from.len(), lengths.len()] == [by.len(); 2]).then_some(text)
}
