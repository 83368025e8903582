//! Pieces of JSON text, for frames and for records.

use barql::Program;
use serde::Serialize;

pub fn optional(field: &str, value: Option<impl Serialize>) -> String {
    value.map_or_else(String::new, |value| format!(r#","{field}":{}"#, json(&value)))
}

/// A JSON array of trees.
pub fn trees<'a>(updates: impl IntoIterator<Item = &'a Program>) -> String {
    let updates = updates.into_iter();
    let mut array = String::with_capacity(64 * (updates.size_hint().0 + 1));
    array.push('[');
    for (index, update) in updates.enumerate() {
        if index > 0 {
            array.push(',');
        }
        array.push_str(update.tree());
    }
    array + "]"
}

pub fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("only maps with keys that are not strings fail, and none is used")
}
