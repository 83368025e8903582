//! A text in about two thirds of the bytes of its literal, for a client that has asked for that. docs/protocol.md
//! gives the form. The server only writes it.
//!
//! A run's first number follows from its *rank*, which is its place among all the runs in the order of their ids. And
//! the next run is mostly the rest of one that an insertion has split, so its rank follows one that was seen lately.

use std::collections::HashMap;

use super::{Run, Text};
use crate::Value;

const MOST_RECENT: usize = 32;

impl Text {
    pub(crate) fn to_packed(&self) -> Value {
        let runs = self.runs();
        let mut agents = Vec::new();
        let mut indexes = HashMap::new();
        let mut ranked: Vec<(usize, u64, usize)> = Vec::new();
        for (row, Run { id, .. }) in runs.iter().enumerate() {
            let index = *indexes.entry(&id.agent).or_insert_with(|| {
                agents.push(Value::String(id.agent.name()));
                agents.len() - 1
            });
            ranked.push((index, id.number, row));
        }
        ranked.sort_unstable();

        let mut counts = Vec::new();
        let mut gaps = Vec::new();
        for of_an_agent in ranked.chunk_by(|first, second| first.0 == second.0) {
            counts.push(of_an_agent.len() as i64);
            let mut end = 0;
            for &(_, number, row) in of_an_agent {
                gaps.push((number - end) as i64);
                end = number + runs[row].length;
            }
        }
        let mut ranks = vec![0; runs.len()];
        for (rank, &(.., row)) in (0..).zip(&ranked) {
            ranks[row] = rank;
        }
        let signed = |run: &Run| if run.content.is_some() { run.length as i64 } else { -(run.length as i64) };
        let columns = [
            ("agents", Value::Array(agents.into_iter().collect())),
            ("counts", spelled(counts)),
            ("gaps", spelled(gaps)),
            ("order", spelled(order_of(ranks))),
            ("lengths", spelled(runs.iter().map(signed))),
            (
                "string",
                Value::String(
                    runs.iter().filter_map(|run| run.content.as_deref()).collect::<String>().into(),
                ),
            ),
        ];
        Value::Collection(columns.into_iter().map(|(name, column)| (name.into(), column)).collect())
    }
}

fn order_of(ranks: Vec<i64>) -> impl Iterator<Item = i64> {
    let mut recent: Vec<i64> = Vec::new();
    ranks.into_iter().map(move |rank| {
        let distance = rank - recent.last().unwrap_or(&-1);
        let code = match recent.iter().rposition(|earlier| earlier + 1 == rank) {
            Some(position) => {
                recent.remove(position);
                position as i64 - recent.len() as i64 - 1
            }
            None if distance > 0 => 2 * distance - 2,
            None => -2 * distance - 1,
        };
        recent.push(rank);
        if recent.len() > MOST_RECENT {
            recent.remove(0);
        }
        code
    })
}

/// Five bits to a character, the lowest first. None of the characters needs an escape in JSON.
fn spelled(numbers: impl IntoIterator<Item = i64>) -> Value {
    let mut column = String::new();
    for number in numbers {
        let mut rest = ((number << 1) ^ (number >> 63)) as u64;
        while rest >= 32 {
            column.push(char::from(b']' + (rest % 32) as u8));
            rest /= 32;
        }
        column.push(char::from(b'0' + rest as u8));
    }
    Value::String(column.into())
}
