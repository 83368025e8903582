//! An export from inside a running server, whose writers carry on.

use std::io::{self, BufReader, BufWriter, Seek, Write};
use std::sync::Arc;

use engine::names::DocName;
use engine::problem::Problem;
use engine::storage::Table;
use engine::transfer::{cannot_write, write_all, write_documents, write_tables};
use tokio::runtime::Handle;

use super::registry::{Backend, Registry};
use crate::storage::Store;

/// A document that is larger waits in a file.
const SPOOLED_IN_MEMORY: usize = 1 << 20;
const COPIED_AT_ONCE: usize = 256 << 10;

/// Each document is as of one moment. Call on a thread of the runtime's that may block.
pub fn export_live(registry: &Arc<Registry>, out: impl Write) -> Result<(), Problem> {
    match &registry.backend {
        Backend::Cluster(cluster) => write_all(Arc::new(cluster.frozen()?), out, |_| ()),
        // sled cannot show one moment, so each document's owner does.
        Backend::Alone { sled, store } => {
            write_documents(&**sled, out, |name, out| through_owner(registry, store, name, out))
        }
    }
}

/// The document is spooled first, so that a slow reader keeps no hold.
fn through_owner(
    registry: &Arc<Registry>,
    store: &Store,
    name: DocName,
    out: &mut dyn Write,
) -> Result<(), Problem> {
    let document = registry.get(&name);
    let hold = Handle::current().block_on(document.hold());
    let live = Handle::current().block_on(document.export())?;

    let mut spool =
        BufWriter::new(tempfile::spooled_tempfile_in(SPOOLED_IN_MEMORY, &registry.context.settings.data));
    spool.write_all(&live).map_err(cannot_write)?;
    let held = Table::ALL.into_iter().filter(|table| !table.changes_without_a_hold());
    write_tables(&store.records(&name), held, &mut spool)?;
    drop(hold);
    drop(document);

    spool.rewind().map_err(cannot_write)?;
    io::copy(&mut BufReader::with_capacity(COPIED_AT_ONCE, spool.get_mut()), out).map_err(cannot_write)?;
    Ok(())
}
