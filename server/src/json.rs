//! Pieces of JSON text, for frames and for records.

use barql::Program;
use serde::Serialize;

pub fn optional(field: &str, value: Option<impl Serialize>) -> String {
    value.map_or_else(String::new, |value| format!(r#","{field}":{}"#, json(&value)))
}

/// A JSON array of trees.
pub fn trees<'a>(updates: impl IntoIterator<Item = &'a Program>) -> String {
    let mut array = String::with_capacity(128);
    updates
        .into_iter()
        .for_each(|update| array.extend([if array.is_empty() { "[" } else { "," }, update.tree()]));
    if array.is_empty() { "[]".into() } else { array + "]" }
}

pub fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("only maps with keys that are not strings fail, and none is used")
}
