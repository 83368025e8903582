//! Every engine must behave as the one in memory does, under seeded random batches.

use compactor::Timestamp;
use fastrand::Rng;

use super::{Batch, Id, Memory, Sled, Storage, Table};
use crate::names::DocName;

const NAMES: [&str; 5] = ["a", "a\0", "a\u{1}b", "ab", "\u{10ffff}"];

fn id(rng: &mut Rng, table: Table) -> Id {
    match table {
        Table::Head => Id::ONLY,
        Table::Replicas => NAMES[rng.usize(..NAMES.len())].into(),
        _ => Timestamp(rng.u64(..4) * 255).into(),
    }
}

fn random_batch(rng: &mut Rng, name: &str) -> Batch {
    let mut batch = Batch::new(DocName(name.into()));
    for _ in 0..rng.usize(..5) {
        let table = [Table::Head, Table::Replicas, Table::Log][rng.usize(..3)];
        let (a, b) = (id(rng, table), id(rng, table));
        match rng.u8(..12) {
            0 => batch.remove_document(),
            1..4 => batch.remove_range(table, a.clone().min(b.clone())..=a.max(b)),
            _ => {
                batch.remove(table, b);
                batch.puts.retain(|(held, id, _)| (*held, id) != (table, &a));
                batch.put_bytes(table, a, vec![rng.u8(..); [0, 10, 3064, 3065, 20_000][rng.usize(..5)]]);
            }
        }
    }
    batch
}

fn contents(storage: &dyn Storage) -> impl PartialEq + use<> {
    let scans = NAMES.map(|name| {
        let name = DocName(name.into());
        let scan =
            |table, ids| storage.scan(&name, table, ids).map(|record| record.unwrap()).collect::<Vec<_>>();
        let pages = storage.documents(Some(&name), 2).unwrap();
        (Table::ALL.map(|table| scan(table, Id::all())), scan(Table::Log, Id::after(Timestamp(255))), pages)
    });
    (scans, storage.documents(None, 100).unwrap())
}

#[test]
fn sled_agrees_with_memory() {
    for seed in 0..4 {
        let (mut rng, directory) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let (sled, memory) = (Sled::open(directory.path()).unwrap(), Memory::default());
        for round in 0..40 {
            let batches = NAMES.map(|name| random_batch(&mut rng, name));
            sled.commit(&batches).unwrap();
            memory.commit(&batches).unwrap();
            assert!(contents(&sled) == contents(&memory), "seed {seed}, round {round}");
        }
    }
}
