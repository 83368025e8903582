//! Migrations. Nodes that start together take turns, and all but the first find nothing to do.

use deadpool_postgres::Client;

use crate::storage::{Error, Result};

/// The one at index `n` takes the format from `n` to `n + 1`. A released one never changes.
const MIGRATIONS: &[&str] = &[include_str!("1.sql")];
/// "laasie" in ASCII.
const LOCK: i64 = 0x6c61_6173_6965;

pub async fn migrate(client: &Client, may_create: bool) -> Result<()> {
    let found = format(client).await?;
    if found == 0 && !may_create {
        return Err(Error::failed("it holds no laasie data"));
    }
    for (from, migration) in MIGRATIONS.iter().enumerate().skip(found) {
        // One message, and so one transaction, which goes through even if this process is paused.
        let guarded = format!(
            "SET LOCAL lock_timeout = 0;
             SELECT pg_advisory_xact_lock({LOCK});
             CREATE TABLE IF NOT EXISTS laasie_format (version integer PRIMARY KEY);
             DO $migration$ BEGIN
               INSERT INTO laasie_format VALUES ({from} + 1) ON CONFLICT DO NOTHING;
               IF FOUND THEN EXECUTE $sql${migration}$sql$; END IF;
             END $migration$"
        );
        client.batch_execute(&guarded).await?;
    }
    match (format(client).await?, MIGRATIONS.len()) {
        (found, known) if found > known => Err(Error::failed(format!(
            "it is in format {found}, and this laasie reads up to format {known}; use a newer laasie"
        ))),
        _ => Ok(()),
    }
}

async fn format(client: &Client) -> Result<usize> {
    if !client.query_one_scalar::<bool, _>("SELECT to_regclass('laasie_format') IS NOT NULL", &[]).await? {
        return Ok(0);
    }
    let version: i32 =
        client.query_one_scalar("SELECT coalesce(max(version), 0) FROM laasie_format", &[]).await?;
    Ok(version as usize)
}
