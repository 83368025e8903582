//! A statement with its parameters. It carries their types, so it needs no preparing: it goes in one
//! round trip, and leaves nothing in the session, which a pooler may give to another client next.

use std::time::Duration;

use tokio_postgres::types::{ToSql, Type};

use super::PATIENCE;

pub struct Statement {
    pub sql: &'static str,
    parameters: Vec<(Box<dyn ToSql + Send + Sync>, Type)>,
    pub patience: Duration,
    /// Whether the caller must know if it ran. Most statements are harmless either way.
    pub is_commit: bool,
}

impl Statement {
    pub fn new(sql: &'static str) -> Self {
        Self { sql, parameters: Vec::new(), patience: PATIENCE, is_commit: false }
    }

    /// Adds the next parameter.
    pub fn with<P: Parameter>(mut self, parameter: P) -> Self {
        self.parameters.push((Box::new(parameter), P::TYPE));
        self
    }

    pub fn within(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    pub fn for_commit(self) -> Self {
        Self { is_commit: true, ..self }
    }

    pub fn parameters(&self) -> Vec<(&(dyn ToSql + Sync), Type)> {
        self.parameters.iter().map(|(value, kind)| (&**value as _, kind.clone())).collect()
    }
}

pub trait Parameter: ToSql + Send + Sync + 'static {
    const TYPE: Type;
}

macro_rules! parameters {
    ($($rust:ty => $sql:ident,)*) => {
        $(impl Parameter for $rust {
            const TYPE: Type = Type::$sql;
        })*
    };
}

parameters! {
    bool => BOOL,
    i16 => INT2,
    i64 => INT8,
    f64 => FLOAT8,
    String => TEXT,
    Option<String> => TEXT,
    Vec<u8> => BYTEA,
    Vec<i16> => INT2_ARRAY,
    Vec<String> => TEXT_ARRAY,
    Vec<Vec<u8>> => BYTEA_ARRAY,
}
