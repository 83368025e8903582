use std::fs;

use compactor::Timestamp;

use super::chunks::CHUNK;
use super::*;

fn store(sled: &Sled, timestamp: u64, bytes: usize) {
    let mut batch = Batch::new(DocName("d".repeat(200).into()));
    batch.put_bytes(Table::Log, Timestamp(timestamp), vec![timestamp as u8; bytes]);
    sled.commit(&[batch]).unwrap();
}

#[test]
fn large_records_stay_out_of_blobs() {
    let directory = tempfile::tempdir().unwrap();
    let sled = Sled::open(directory.path()).unwrap();
    for round in 0..30 {
        store(&sled, round % 7, 20_000 * round as usize);
        (0..20).for_each(|t| store(&sled, t, CHUNK - 300));
        assert_eq!(fs::read_dir(directory.path().join("sled/blobs")).unwrap().count(), 0);
    }
}

#[test]
fn a_damaged_record_is_an_error() {
    type Damage = fn(&sled::Db, &[sled::IVec]) -> sled::Result<Option<sled::IVec>>;
    let damages: [(Damage, &str); 3] = [
        (|db, keys| db.remove(&keys[0]), "lost its start"),
        (|db, keys| db.remove(&keys[1]), "lost a part"),
        (|db, keys| db.insert(&keys[1], vec![9; CHUNK]), "checksum"),
    ];
    for (damage, message) in damages {
        let directory = tempfile::tempdir().unwrap();
        let sled = Sled::open(directory.path()).unwrap();
        store(&sled, 1, 3 * CHUNK);
        sled.file(&[]).unwrap();
        damage(
            &sled.directory.db,
            &sled.directory.db.iter().keys().map(|key| key.unwrap()).collect::<Vec<_>>(),
        )
        .unwrap();
        let read = sled.scan(&DocName("d".repeat(200).into()), Table::Log, Id::all()).next().unwrap();
        assert!(read.unwrap_err().to_string().contains(message));
    }
}

#[test]
fn opening_explains_a_lock_and_a_newer_format_and_clears_a_half_made_snapshot() {
    let directory = tempfile::tempdir().unwrap();
    let refusal = || Sled::open(directory.path()).err().unwrap().to_string();
    let leftover = directory.path().join("sled/snap.00000000000000FF.generating");
    fs::create_dir(directory.path().join("sled")).unwrap();
    fs::write(&leftover, "half").unwrap();

    let first = Sled::open(directory.path()).unwrap();
    assert!(!leftover.exists());
    assert!(refusal().contains("another laasie process"));
    drop(first);
    fs::write(directory.path().join("format"), "99\n").unwrap();
    assert!(refusal().contains("format 99"));
}

fn lengths(sled: &Sled) -> Vec<usize> {
    sled.scan(&DocName("d".repeat(200).into()), Table::Log, Id::all())
        .map(|record| record.unwrap().1.len())
        .collect()
}

#[test]
fn the_journal_is_filed_on_opening_but_for_a_commit_that_was_cut_short() {
    // Each of the last two commits has three chunks.
    let outcomes = [
        (None, Ok(vec![7, 7000, 7000])),
        (Some(5), Ok(vec![7, 7000])),
        (Some(2), Err("lost its start")),
        (Some(7), Err("lost a part")),
    ];
    for (lost_chunk, expected) in outcomes {
        let directory = tempfile::tempdir().unwrap();
        let sled = Sled::open(directory.path()).unwrap();
        [(1, 9), (1, 7), (2, 7000), (3, 7000)].into_iter().for_each(|(t, bytes)| store(&sled, t, bytes));
        let db = &sled.directory.db;
        assert_eq!(db.range(journal::KEYS).count(), 8);
        if let Some(chunk) = lost_chunk {
            db.remove(db.iter().keys().nth(chunk).unwrap().unwrap()).unwrap();
        }
        drop(sled);

        // sled's own threads let go of its file a little after it is dropped.
        let opened =
            std::iter::repeat_with(|| Sled::open(directory.path()).map_err(|error| error.to_string()));
        match (
            opened
                .take(10_000)
                .find(|it| !it.as_ref().is_err_and(|error| error.contains("acquire lock")))
                .unwrap(),
            expected,
        ) {
            (Ok(sled), Ok(expected)) => {
                assert_eq!((sled.directory.db.range(journal::KEYS).count(), lengths(&sled)), (0, expected));
            }
            (opened, expected) => assert!(opened.err().unwrap().contains(expected.unwrap_err())),
        }
    }
}
