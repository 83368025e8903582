//! `first` and `last`: the members at one end of an order.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::error::Result;
use crate::eval::{BYTES_PER_STEP, Evaluator, VISIT, memory_of_array};
use crate::functions::container;
use crate::operators::{self, mismatch};
use crate::program::Expr;
use crate::spelling::End;
use crate::{Error, Value, memory};

/// What a member is ordered by. Null is both `0` and `""`, so it has a place among either kind.
#[derive(Clone, Debug)]
pub(crate) enum Rank {
    Null,
    Number(f64),
    String(Arc<str>),
}

impl Rank {
    fn parts(&self) -> (f64, &str) {
        match self {
            Self::Null => (0.0, ""),
            Self::Number(number) => (*number, ""),
            Self::String(string) => (0.0, string),
        }
    }
}

impl Ord for Rank {
    fn cmp(&self, other: &Self) -> Ordering {
        let (ours, theirs) = (self.parts(), other.parts());
        ours.0.total_cmp(&theirs.0).then_with(|| ours.1.cmp(theirs.1))
    }
}

impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Rank {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Rank {}

/// How many ranks there are of each kind. Numbers and strings have no order between them.
#[derive(Default)]
pub(crate) struct Kinds {
    numbers: i64,
    strings: i64,
}

impl Kinds {
    pub fn add(&mut self, rank: &Rank, count: i64) {
        match rank {
            Rank::Null => {}
            Rank::Number(_) => self.numbers += count,
            Rank::String(_) => self.strings += count,
        }
    }

    pub fn are_mixed(&self) -> bool {
        self.numbers > 0 && self.strings > 0
    }
}

impl End {
    /// `Less` if what comes `order` to another is the nearer to this end.
    pub fn nearer_first(self, order: Ordering) -> Ordering {
        if self == Self::First { order } else { order.reverse() }
    }

    /// How many members are asked for.
    pub fn count(self, count: &Value) -> Result<usize> {
        let count = operators::number(self.spelling(), count)?;
        if count >= 0.0 && count.fract() == 0.0 {
            return Ok(count as usize);
        }
        Err(Error::wrong_type(format!("`{}` needs a whole number of members, 0 or more", self.spelling())))
    }
}

impl Evaluator<'_> {
    pub fn rank(&mut self, end: End, by: &Expr, key: Value, member: &Value) -> Result<Rank> {
        let rank = self.at_member(key, |this| this.value(by, member))?;
        self.spend(VISIT + rank.size() / BYTES_PER_STEP * VISIT)?;
        match rank {
            Value::Null => Ok(Rank::Null),
            Value::Number(number) => Ok(Rank::Number(number)),
            other => match other.as_str() {
                Some(string) => Ok(Rank::String(string.clone())),
                None => Err(mismatch(end.spelling(), "a number or a string for each member", &other)),
            },
        }
    }

    /// The members keep their keys, and an array's their order.
    pub fn take_ranked(&mut self, end: End, members: &Value, count: &Value, by: &Expr) -> Result<Value> {
        let name = end.spelling();
        container(name, members)?;
        let count = end.count(count)?;
        let mut kinds = Kinds::default();
        let mut ranked = Vec::new();
        for (position, (key, member)) in members.keyed_members().enumerate() {
            self.build(size_of::<(Rank, usize)>() as u64)?;
            let rank = self.rank(end, by, key, member)?;
            kinds.add(&rank, 1);
            ranked.push((rank, position));
        }
        if kinds.are_mixed() {
            return Err(Error::wrong_type(format!("`{name}` cannot order numbers among strings")));
        }

        let mut is_taken = vec![false; ranked.len()];
        if count < ranked.len() {
            ranked.select_nth_unstable_by(count, |a, b| end.nearer_first(a.cmp(b)));
            ranked.truncate(count);
        }
        for &(_, position) in &ranked {
            is_taken[position] = true;
        }
        self.spend(ranked.len() as u64 * VISIT)?;
        Ok(match members {
            Value::Collection(members) => {
                self.build(memory::CONTAINER + ranked.len() as u64 * memory::MEMBER_OF_A_TREE)?;
                let taken = members.iter().zip(is_taken).filter(|(_, is_taken)| *is_taken);
                Value::Collection(taken.map(|((key, member), _)| (key.clone(), member.clone())).collect())
            }
            Value::Array(_) => {
                self.build(memory_of_array(ranked.len()))?;
                let taken = members.members().zip(is_taken).filter(|(_, is_taken)| *is_taken);
                Value::Array(taken.map(|(element, _)| element.clone()).collect())
            }
            _ => Value::Null,
        })
    }
}
