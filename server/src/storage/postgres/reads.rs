//! Reading records, a page at a time.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::{Hook, HookError, Pool};

use super::{Database, ask};
use crate::names::DocName;
use crate::storage::{Batch, Error, Id, Result, Scan, Storage, Table};

/// A page may be one snapshot of the largest document.
const PATIENCE: Duration = Duration::from_secs(30);

/// No row at all means that the lease is not the reader's, and a row of nulls that there are no records.
const PAGE: &str = "
    SELECT id, record, has_next
    FROM (SELECT WHERE $5::text IS NULL OR EXISTS (SELECT FROM laasie_leases WHERE document = $2 AND node = $5)) fence
    LEFT JOIN (
      SELECT id, record, lead(id) OVER earlier IS NOT NULL AS has_next,
        sum(octet_length(record)) OVER earlier - octet_length(record) AS bytes_before
      FROM laasie_records WHERE kind = $1 AND document = $2 AND id BETWEEN $3 AND $4
      WINDOW earlier AS (ORDER BY id) ORDER BY id LIMIT 512
    ) page ON bytes_before < 262144
    ORDER BY id";

pub(super) struct Source<'a> {
    pub database: &'a Database,
    pub pool: &'a Pool,
    /// The node that must hold the lease of what is scanned.
    pub fence: Option<Arc<str>>,
}

impl<'a> Source<'a> {
    pub fn scan(self, document: &DocName, table: Table, ids: RangeInclusive<Id>) -> Scan<'a> {
        let (document, (first, last)) = (document.clone(), ids.into_inner());
        let mut next = Some(first);
        let pages = std::iter::from_fn(move || {
            let page = self.page(&document, table, next.take()?..=last.clone());
            Some(page.map(|(records, following)| (records, next = following).0))
        });
        Box::new(pages.flat_map(crate::storage::each_of))
    }

    /// Some records, and where the next page starts.
    fn page(
        &self,
        document: &DocName,
        table: Table,
        ids: RangeInclusive<Id>,
    ) -> Result<(Vec<Record>, Option<Id>)> {
        let (pool, fence, document) = (self.pool.clone(), self.fence.clone(), document.clone());
        let rows = self.database.wait(async move {
            let (name, (first, last)) = (document.0.as_bytes(), ids.into_inner());
            ask(&pool, PAGE, &[&(table as i16), &name, &first.0, &last.0, &fence.as_deref()], PATIENCE).await
        })?;
        let has_next = rows.last().ok_or(Error::Deposed)?.get::<_, Option<bool>>(2) == Some(true);
        let records: Vec<Record> =
            rows.iter().filter_map(|row| Some((Id(row.get::<_, Option<_>>(0)?), row.get(1)))).collect();
        let next = records.last().filter(|_| has_next).map(|(id, _)| Id([&id.0[..], &[0]].concat()));
        Ok((records, next))
    }

    pub fn documents(&self, after: Option<&DocName>, limit: usize) -> Result<Vec<(DocName, Vec<u8>)>> {
        let (pool, after) = (self.pool.clone(), after.cloned().unwrap_or_else(DocName::draft));
        let sql = "SELECT document, record FROM laasie_records WHERE kind = $1 AND document > $2
                   ORDER BY document LIMIT $3";
        let rows = self.database.wait(async move {
            ask(&pool, sql, &[&(Table::Head as i16), &after.0.as_bytes(), &(limit as i64)], PATIENCE).await
        })?;
        rows.iter().map(|row| Ok((name(row.get(0))?, row.get(1)))).collect()
    }
}

type Record = (Id, Vec<u8>);

/// Names are kept as bytes, since PostgreSQL's text has no U+0000 and sorts by locale.
pub(super) fn name(bytes: &[u8]) -> Result<DocName> {
    let name = std::str::from_utf8(bytes).map_err(|_| Error::Damaged("a document's name".into()))?;
    Ok(DocName(name.into()))
}

/// The whole database as of one moment, whatever its servers are doing. It needs no lease.
pub struct Frozen {
    database: Arc<Database>,
    transaction: Pool,
}

impl Frozen {
    pub fn new(database: Arc<Database>) -> Self {
        let has_begun = std::sync::atomic::AtomicBool::new(false);
        let begin = Hook::async_fn(move |client, _| {
            let is_second = has_begun.swap(true, std::sync::atomic::Ordering::Relaxed);
            Box::pin(async move {
                if is_second {
                    return Err(HookError::message(
                        "the connection broke, and a new one would see another moment",
                    ));
                }
                let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
                client.batch_execute(begin).await.map_err(HookError::Backend)
            })
        });
        Self { transaction: database.own_connection_with(begin), database }
    }

    fn source(&self) -> Source<'_> {
        Source { database: &self.database, pool: &self.transaction, fence: None }
    }
}

impl Storage for Frozen {
    fn scan(&self, document: &DocName, table: Table, ids: RangeInclusive<Id>) -> Scan<'_> {
        self.source().scan(document, table, ids)
    }

    fn documents(&self, after: Option<&DocName>, limit: usize) -> Result<Vec<(DocName, Vec<u8>)>> {
        self.source().documents(after, limit)
    }

    fn commit(&self, _: &[Batch]) -> Result<()> {
        Err(Error::failed("this view of the database is read-only"))
    }
}
