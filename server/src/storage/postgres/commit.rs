//! Commits. A term numbers its own, and the database keeps the last number beside the data. So when
//! an answer is lost, asking again reads whether the commit was made, and makes it only if it was not.

use std::time::Duration;

use deadpool_postgres::Pool;
use tokio::time::sleep;
use tokio_postgres::types::ToSql;

use super::{PATIENCE, ask, query};
use crate::storage::{Batch, Error, Result};

/// A commit gets a second longer for each of these.
const BYTES_PER_SECOND: usize = 1 << 20;
const BETWEEN_TRIES: Duration = Duration::from_millis(100);
/// By then the term has ended too, unless only commits are failing.
const MOST_TRIES: usize = 100;

/// Batches, as the columns that `laasie_commit` takes.
#[derive(Default)]
pub(super) struct Changes {
    names: Vec<Vec<u8>>,
    removals: Columns,
    puts: Columns,
}

/// Each row is a table and a document, and then two ids, or an id and its record.
type Columns = ((Vec<i16>, Vec<Vec<u8>>), (Vec<Vec<u8>>, Vec<Vec<u8>>));

impl Changes {
    pub fn of(batches: &[Batch]) -> Self {
        let mut changes = Self::default();
        for batch @ Batch { document, removals, .. } in batches {
            let name = document.0.as_bytes();
            changes.names.push(name.into());
            changes.removals.extend(removals.iter().map(|(table, ids)| {
                ((*table as i16, name.to_vec()), (ids.start().0.clone(), ids.end().0.clone()))
            }));
            changes.puts.extend(batch.latest_puts().into_iter().map(|((table, id), record)| {
                ((table as i16, name.to_vec()), (id.0.clone(), record.clone()))
            }));
        }
        changes
    }

    /// Commits after the one numbered `last`, and tries again while `is_worth_trying`. With nothing to
    /// write, it only checks the fence.
    pub async fn commit(
        &self,
        pool: &Pool,
        node: &str,
        last: &mut i64,
        is_worth_trying: impl Fn() -> bool,
    ) -> Result<()> {
        let (mut doubt, mut failure) = (None, Error::Deposed);
        for _ in (0..MOST_TRIES).take_while(|_| is_worth_trying()) {
            failure = match self.try_once(pool, node, *last).await {
                Ok(true) => {
                    *last += i64::from(!self.is_empty());
                    return Ok(());
                }
                Ok(false) => Error::Deposed,
                Err(error) => error,
            };
            match failure {
                Error::Uncertain(_) => doubt = Some(failure.clone()),
                Error::Unreachable(_) => {}
                _ => break,
            }
            sleep(BETWEEN_TRIES).await;
        }
        Err(doubt.unwrap_or(failure))
    }

    fn is_empty(&self) -> bool {
        self.removals.0.0.is_empty() && self.puts.0.0.is_empty()
    }

    async fn try_once(&self, pool: &Pool, node: &str, last: i64) -> Result<bool> {
        let rows = if self.is_empty() {
            ask(pool, "SELECT laasie_holds($1, $2, $3)", &[&node, &last, &self.names], PATIENCE).await?
        } else {
            let ((removed_kinds, removed_names), (first_ids, last_ids)) = &self.removals;
            let ((kinds, names), (ids, records)) = &self.puts;
            // What a removal frees is not known here, and may be a whole document's history.
            let seconds =
                records.iter().map(Vec::len).sum::<usize>() / BYTES_PER_SECOND + removed_kinds.len().min(60);
            let parameters: [&(dyn ToSql + Sync); _] = [
                &node,
                &(last + 1),
                &self.names,
                removed_kinds,
                removed_names,
                first_ids,
                last_ids,
                kinds,
                names,
                ids,
                records,
            ];
            let sql = "SELECT laasie_commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)";
            query(pool, sql, &parameters, PATIENCE + Duration::from_secs(seconds as u64)).await?
        };
        Ok(rows.iter().any(|row| row.get(0)))
    }
}
