//! One group's variables, and the arrays and structures that they refer to.
//!
//! Two variables may refer to one array, and must still do so after a restore. So a reference is a number, and what
//! nothing refers to is collected from time to time.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// Its type is known from the program. A time is a `Long`.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Value {
    #[default]
    Unset,
    Boolean(bool),
    Long(i64),
    String(Arc<str>),
    /// JSON has no infinities.
    Double {
        bits: u64,
    },
    Reference {
        to: usize,
    },
}

#[derive(Serialize, Deserialize)]
pub(super) struct Memory {
    variables: Vec<Value>,
    /// The elements of each array, and the fields of each structure.
    heap: Vec<Vec<Value>>,
    /// What was in use at the last collection, and what has been added since.
    kept: u64,
    added: u64,
}

pub(super) const CELL_BYTES: u64 = size_of::<Value>() as u64;

impl Value {
    pub fn is_true(&self) -> bool {
        *self == Self::Boolean(true)
    }

    pub fn long(&self) -> i64 {
        if let Self::Long(long) = self { *long } else { self.double() as i64 }
    }

    pub fn double(&self) -> f64 {
        match self {
            Self::Long(long) => *long as f64,
            Self::Double { bits } => f64::from_bits(*bits),
            _ => 0.0,
        }
    }

    /// Those of its string, if it is one.
    pub fn bytes(&self) -> u64 {
        if let Self::String(string) = self { string.len() as u64 } else { 0 }
    }
}

impl From<f64> for Value {
    fn from(double: f64) -> Self {
        Self::Double { bits: double.to_bits() }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Boolean(boolean) => boolean.fmt(f),
            Self::Long(long) => long.fmt(f),
            Self::String(string) => string.fmt(f),
            _ => write!(f, "{:?}", self.double()),
        }
    }
}

fn bytes_of(cells: &[Value]) -> u64 {
    CELL_BYTES + cells.iter().map(|cell| CELL_BYTES + cell.bytes()).sum::<u64>()
}

impl Memory {
    pub fn new(variables: usize) -> Self {
        let variables = vec![Value::Unset; variables];
        Self { kept: bytes_of(&variables), added: 0, variables, heap: Vec::new() }
    }

    /// Whether a restored one can be used.
    pub fn fits(&self, variables: usize) -> bool {
        let is_sound = |value: &Value| !matches!(value, Value::Reference { to } if *to >= self.heap.len());
        self.variables.len() == variables && self.heap.iter().flatten().chain(&self.variables).all(is_sound)
    }

    pub fn is_blank(&self) -> bool {
        self.variables.iter().all(|variable| *variable == Value::Unset)
    }

    /// It may count some that are no longer in use.
    pub fn bytes(&self) -> u64 {
        self.kept.saturating_add(self.added)
    }

    pub fn variable(&self, variable: usize) -> &Value {
        &self.variables[variable]
    }

    pub fn assign(&mut self, variable: usize, value: Value) {
        self.added += value.bytes();
        self.variables[variable] = value;
    }

    pub fn allocate(&mut self, cells: Vec<Value>) -> Value {
        self.added += bytes_of(&cells);
        self.heap.push(cells);
        Value::Reference { to: self.heap.len() - 1 }
    }

    pub fn cells(&self, of: &Value) -> &[Value] {
        if let Value::Reference { to } = of { &self.heap[*to] } else { &[] }
    }

    /// The index must be within its cells.
    pub fn store(&mut self, into: &Value, index: usize, value: Value) {
        if let Value::Reference { to } = into {
            self.added += value.bytes();
            self.heap[*to][index] = value;
        }
    }

    /// A collection then costs no more than the work that led to it.
    pub fn collect_if_doubled(&mut self) {
        if self.added > self.kept {
            self.collect();
        }
    }

    /// Cheney's copying collector.
    pub fn collect(&mut self) {
        let mut old = std::mem::take(&mut self.heap);
        let mut moved = vec![None; old.len()];
        let mut forward = |cells: &mut [Value], heap: &mut Vec<Vec<Value>>| {
            for cell in cells {
                if let Value::Reference { to } = cell {
                    *to = *moved[*to].get_or_insert_with(|| {
                        heap.push(std::mem::take(&mut old[*to]));
                        heap.len() - 1
                    });
                }
            }
        };
        forward(&mut self.variables, &mut self.heap);
        let mut scanned = 0;
        while let Some(mut cells) = self.heap.get_mut(scanned).map(std::mem::take) {
            forward(&mut cells, &mut self.heap);
            self.heap[scanned] = cells;
            scanned += 1;
        }
        self.kept = self.heap.iter().chain([&self.variables]).map(|cells| bytes_of(cells)).sum();
        self.added = 0;
    }
}
