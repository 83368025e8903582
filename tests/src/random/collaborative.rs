//! Random texts, edits of them, and the updates that the client makes of a list.

use barql::Value;
use serde_json::{Value as Json, json};

use super::{Random, parse};

impl Random<'_> {
    fn characters(&mut self) -> String {
        (0..self.rng.usize(1..4)).map(|_| self.pick(&['a', 'b', ' ', '😀', '\u{301}', '"'])).collect()
    }

    pub(super) fn text_literal(&mut self) -> String {
        let lengths = self.pick(&["[1, -2, 1]", "[2, -1, -1]", "[-1, 1, 1]"]);
        let (by, from) =
            self.pick(&[("[0, 0, 0]", "[0, 0, 0]"), ("[0, 1, 0]", "[5, 0, -6]"), ("[1, 0, 1]", "[0, 0, 2]")]);
        format!(
            r#"text({{"string": "x😀", "agents": ["p", "q"], "by": {by}, "from": {from}, "lengths": {lengths}}})"#
        )
    }

    /// An edit that fits some texts, and sometimes none.
    pub(super) fn any_edit(&mut self) -> String {
        let operations = (0..self.rng.usize(..3)).map(|_| {
            let mut id = || (self.pick(&["p", "p", "q", "r"]), self.rng.u8(..6));
            let ((agent, number), (anchor, anchor_number)) = (id(), id());
            match self.rng.u8(..12) {
                0..3 => json!([agent, number, -self.rng.i8(1..3)]),
                3..5 => json!([agent, number, self.characters()]),
                5 => json!([agent, number, 2, null]),
                6..11 => json!([agent, number, self.characters(), anchor, anchor_number]),
                _ => json!([agent, number, self.pick(&[0.0, 0.5, -1.0]), null]),
            }
        });
        operations.collect::<Json>().to_string()
    }

    /// An edit that fits `value`, if any does.
    pub fn edit_of(&mut self, value: &Value) -> String {
        let ids = match parse("id ~= []").evaluate(value) {
            Ok(Value::Text(text)) => ids(&text.to_literal()),
            _ => Vec::new(),
        };
        let operations = (0..self.rng.usize(1..3)).map(|_| {
            let (agent, number) = (self.pick(&["kim", "lee"]), self.rng.u64(..1 << 40));
            match ids.get(self.rng.usize(..=ids.len())) {
                Some((anchor, at, run)) if self.one_in(3) => json!([anchor, at, -self.rng.i64(1..=*run)]),
                // Typing on from the end of a run extends it, unless someone else has taken the id.
                Some((anchor, at, 1)) if !anchor.starts_with('#') => {
                    json!([anchor, at + 1, self.characters(), anchor, at])
                }
                Some((anchor, at, _)) => json!([agent, number, self.characters(), anchor, at]),
                None => json!([agent, number, self.characters(), null]),
            }
        });
        operations.collect::<Json>().to_string()
    }

    pub(super) fn list_update(&mut self) -> String {
        let (item, position) = (format!("list.i{}", self.rng.u8(..3)), self.rng.u8(..));
        match self.rng.u8(..5) {
            0 | 1 => format!("{item} := {{position := [{position}], value := {{votes := 0}}}}"),
            2 => format!("require {item}.position != null; {item}.position := [{position}]"),
            3 => format!("require {item}.position != null; {item}.value.votes += 1"),
            _ => format!("delete {item}"),
        }
    }
}

/// Each character's id, with how many are left in its run.
fn ids(literal: &Value) -> Vec<(String, i64, i64)> {
    let literal: Json = serde_json::from_str(&literal.to_string()).unwrap();
    let column = |name: &str| literal[name].as_array().unwrap().iter().map(|n| n.as_i64().unwrap());
    let (mut ids, mut ends) = (Vec::new(), [0; 16]);
    for ((agent, from), length) in column("by").zip(column("from")).zip(column("lengths")) {
        let (name, end) = (literal["agents"][agent as usize].as_str().unwrap(), &mut ends[agent as usize]);
        let start = *end + from;
        *end = start + length.abs();
        ids.extend((start..*end).map(|number| (name.to_owned(), number, *end - number)));
    }
    ids
}
