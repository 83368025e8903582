//! Migrations. Nodes that start together take turns, and all but the first find nothing to do.
//!
//! A migration that earlier releases cannot work with is listed in `laasie_format`, and they then refuse
//! the database. Any other is listed in `laasie_migrations`, and they carry on beside the new release.

use std::time::Duration;

use engine::storage::{Error, Result};
use tokio::time::sleep;

use super::connection::{Connection, failure, is_conflict};
use super::statement::Statement;

/// The latest. A database stays in format 1 until something needs more: see `3.sql`.
pub const FORMAT: i32 = 2;

struct Migration {
    number: i32,
    listed_in: &'static str,
    /// A released one never changes.
    sql: &'static str,
}

const MIGRATIONS: [Migration; 3] = [
    Migration { number: 1, listed_in: "laasie_format", sql: include_str!("1.sql") },
    Migration { number: 2, listed_in: "laasie_migrations", sql: include_str!("2.sql") },
    Migration { number: 3, listed_in: "laasie_migrations", sql: include_str!("3.sql") },
];

/// Runs after any migration, in its transaction.
const PRIVILEGES: &str = include_str!("privileges.sql");

/// "laasie" in ASCII.
const LOCK: i64 = 0x6c61_6173_6965;
/// Running servers queue behind a migration that waits for a table, so it gives way and tries again.
const PAUSES: [Duration; 60] = [Duration::from_millis(800); _];

pub async fn migrate(connection: &mut Connection) -> Result<()> {
    check_owner(connection).await?;
    let format = format(connection).await?;
    let migrated =
        latest(connection, "laasie_migrations", "SELECT max(version) FROM laasie_migrations").await?;
    if MIGRATIONS.iter().all(|migration| migration.number <= format.max(migrated)) {
        return Ok(());
    }
    let script = script();
    for pause in PAUSES {
        match connection.run_script(&script).await {
            Err(error) if is_conflict(&error) => sleep(pause).await,
            Err(error) => return Err(failure(error)),
            Ok(()) => {
                tracing::info!("brought the database's tables up to date");
                return Ok(());
            }
        }
    }
    Err(Error::failed("its tables need a migration, and something keeps them in use, such as a long export"))
}

pub async fn check_readable(connection: &mut Connection) -> Result<()> {
    match format(connection).await? {
        0 => Err(Error::failed("it holds no laasie data")),
        _ => Ok(()),
    }
}

/// One message, and so one transaction, which goes through even if this process is paused.
fn script() -> String {
    let steps = MIGRATIONS.map(|Migration { number, listed_in, sql }| {
        format!(
            "CREATE TABLE IF NOT EXISTS {listed_in} (version integer PRIMARY KEY);
             INSERT INTO {listed_in} VALUES ({number}) ON CONFLICT DO NOTHING;
             IF FOUND THEN EXECUTE $sql${sql}$sql$; has_changed := true; END IF;"
        )
    });
    format!(
        "SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
         SET LOCAL lock_timeout = 0;
         SELECT pg_advisory_xact_lock({LOCK});
         SET LOCAL lock_timeout = '200ms';
         DO $migration$ DECLARE has_changed boolean := false; BEGIN
           {}
           IF has_changed THEN EXECUTE $sql${PRIVILEGES}$sql$; END IF;
         END $migration$",
        steps.concat()
    )
}

/// Only their owner may use the tables.
async fn check_owner(connection: &mut Connection) -> Result<()> {
    let sql = "SELECT format('its tables belong to %1$s; connect as that role, or GRANT %1$s TO %2$I',
                 relowner::regrole, current_user)
               FROM pg_class WHERE oid = to_regclass('laasie_records') AND NOT pg_has_role(relowner, 'USAGE')";
    let rows = connection.run(&Statement::new(sql)).await?;
    rows.first().map_or(Ok(()), |row| Err(Error::Failed(row.get(0))))
}

/// It is 0 for a database that has no tables of ours.
async fn format(connection: &mut Connection) -> Result<i32> {
    match latest(connection, "laasie_format", "SELECT max(version) FROM laasie_format").await? {
        found if found > FORMAT => Err(Error::failed(format!(
            "it is in format {found}, and this laasie reads up to format {FORMAT}; use a newer laasie"
        ))),
        found => Ok(found),
    }
}

async fn latest(connection: &mut Connection, table: &str, sql: &'static str) -> Result<i32> {
    let exists = Statement::new("SELECT WHERE to_regclass($1) IS NOT NULL").with(table.to_owned());
    if connection.run(&exists).await?.is_empty() {
        return Ok(0);
    }
    let rows = connection.run(&Statement::new(sql)).await?;
    Ok(rows.first().and_then(|row| row.get(0)).unwrap_or(0))
}
