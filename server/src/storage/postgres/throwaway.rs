//! A PostgreSQL for one test.

use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use engine::names::DocName;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::connection::failure;
use super::{Database, DatabaseUrl, Holder, Lease, Term};

pub struct Throwaway {
    pub url: DatabaseUrl,
    process: Child,
    _directory: TempDir,
}

impl Throwaway {
    pub fn start() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/postgres");
        let mut process = Command::new(script).arg(directory.path()).stderr(Stdio::null()).spawn().unwrap();
        let url: DatabaseUrl =
            format!("postgres://postgres@/postgres?host={}", directory.path().display()).parse().unwrap();
        while !Database::open_to_read(&url).is_err_and(|error| error.to_string().contains("no laasie data")) {
            assert!(process.try_wait().unwrap().is_none(), "PostgreSQL did not start; try tests/postgres");
            std::thread::sleep(Duration::from_millis(50));
        }
        Self { url, process, _directory: directory }
    }

    fn database(&self) -> Arc<Database> {
        Database::open(&self.url, 10).unwrap()
    }

    /// A node with connections of its own.
    pub fn node(&self, address: &str) -> Arc<Term> {
        let database = self.database();
        database.wait(Term::begin(database.clone(), Some(address.into()), None)).unwrap()
    }

    pub fn execute(&self, sql: String) {
        let database = self.database();
        let pool = database.pool.clone();
        database
            .wait(async move { pool.connector.open().await?.run_script(&sql).await.map_err(failure) })
            .unwrap();
    }
}

impl Drop for Throwaway {
    fn drop(&mut self) {
        kill_process(Pid::from_child(&self.process), Signal::QUIT).unwrap();
        self.process.wait().unwrap();
    }
}

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(work)
}

/// Takes a document's lease, unless another node has it.
pub fn claim(term: &Arc<Term>, name: &str) -> Option<Lease> {
    match block_on(term.holder(&DocName::try_from(String::from(name)).unwrap(), true)).unwrap() {
        Some(Holder::Caller(lease)) => Some(lease),
        _ => None,
    }
}
