use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use compactor::Timestamp;
use fastrand::Rng;
use tempfile::TempDir;

use super::chunks::CHUNK;
use super::*;

fn name() -> DocName {
    DocName::try_from("d".repeat(200)).unwrap()
}

fn batch(timestamp: u64, bytes: usize) -> Batch {
    let mut batch = Batch::new(name());
    batch.put_bytes(Table::Log, Timestamp(timestamp), vec![timestamp as u8; bytes]);
    batch
}

fn store(sled: &Sled, timestamp: u64, bytes: usize) {
    sled.commit(&[batch(timestamp, bytes)]).unwrap();
}

fn lengths(storage: &dyn Storage) -> Vec<usize> {
    storage.scan(&name(), Table::Log, Id::all()).map(|record| record.unwrap().1.len()).collect()
}

fn fresh() -> (TempDir, Sled) {
    let directory = tempfile::tempdir().unwrap();
    let sled = Sled::open(directory.path()).unwrap();
    (directory, sled)
}

/// Every file under a directory, by its path from there.
fn files_of(root: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    let mut folders = vec![root.to_owned()];
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else {
                files.insert(path.strip_prefix(root).unwrap().to_owned(), fs::read(&path).unwrap());
            }
        }
    }
    files
}

/// The directory as a kill would leave it now.
fn killed(directory: &TempDir) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    fs::create_dir_all(copy.path().join("sled/blobs")).unwrap();
    for (path, contents) in files_of(directory.path()) {
        fs::write(copy.path().join(path), contents).unwrap();
    }
    copy
}

fn edit(directory: &TempDir, file: &str, change: impl FnOnce(&mut Vec<u8>)) {
    let path = directory.path().join(file);
    let mut contents = fs::read(&path).unwrap();
    change(&mut contents);
    fs::write(path, contents).unwrap();
}

/// Changes a byte of the record that `store` made for a timestamp, in its latest copy.
fn spoil(contents: &mut [u8], timestamp: u8) {
    let at = contents.windows(64).rposition(|bytes| bytes == [timestamp; 64]).unwrap();
    contents[at] ^= 1;
}

/// Why a directory cannot be opened. The attempt must change nothing.
fn refusal(directory: &TempDir) -> String {
    let before = files_of(directory.path());
    let refusal = Sled::open(directory.path()).err().expect("it was opened").to_string();
    assert!(Sled::open_to_read(directory.path()).is_err());
    assert!(files_of(directory.path()) == before, "it was changed: {refusal}");
    refusal
}

#[test]
#[cfg(target_os = "linux")]
fn the_writes_of_sled_end_in_a_real_sync() {
    let directory = tempfile::tempdir().unwrap();
    let db = sled::open(directory.path()).unwrap();
    let before = datasync::calls();
    db.insert("key", "value").unwrap();
    db.flush().unwrap();
    assert!(datasync::calls() > before);
}

#[test]
fn large_records_stay_out_of_blobs() {
    let (directory, sled) = fresh();
    for round in 0..30 {
        store(&sled, round % 7, 20_000 * round as usize);
        for timestamp in 0..20 {
            store(&sled, timestamp, CHUNK - 300);
        }
        sled.checkpoint();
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
        let (_directory, sled) = fresh();
        store(&sled, 1, 3 * CHUNK);
        sled.checkpoint();
        let db = &sled.shared.contents.tree.db;
        damage(db, &db.iter().keys().map(|key| key.unwrap()).collect::<Vec<_>>()).unwrap();
        let read = sled.scan(&name(), Table::Log, Id::all()).next().unwrap();
        assert!(read.unwrap_err().to_string().contains(message));
    }
}

#[test]
fn opening_explains_a_lock_and_a_newer_format_and_clears_a_half_made_snapshot() {
    let directory = tempfile::tempdir().unwrap();
    let leftover = directory.path().join("sled/snap.00000000000000FF.generating");
    fs::create_dir(directory.path().join("sled")).unwrap();
    fs::write(&leftover, "half").unwrap();

    let first = Sled::open(directory.path()).unwrap();
    assert!(!leftover.exists());
    assert!(refusal(&directory).contains("another laasie process"));
    drop(first);
    fs::write(directory.path().join("format"), "99\n").unwrap();
    assert!(refusal(&directory).contains("format 99"));
}

#[test]
fn a_torn_last_commit_is_dropped_and_damage_before_it_is_refused() {
    let (directory, sled) = fresh();
    for timestamp in 1..=3 {
        store(&sled, timestamp, 1000 * timestamp as usize);
    }
    assert_eq!(lengths(&Sled::open(killed(&directory).path()).unwrap()), [1000, 2000, 3000]);

    let torn = killed(&directory);
    edit(&torn, "journal", |journal| spoil(journal, 3));
    let reopened = Sled::open(torn.path()).unwrap();
    assert_eq!(lengths(&reopened), [1000, 2000]);
    // What is left of the torn commit, and of those before it, is no part of what follows.
    store(&reopened, 4, 7);
    assert_eq!(lengths(&Sled::open(killed(&torn).path()).unwrap()), [1000, 2000, 7]);

    for timestamp in [1, 2] {
        let damaged = killed(&directory);
        edit(&damaged, "journal", |journal| spoil(journal, timestamp));
        assert!(refusal(&damaged).contains("its journal has lost commit"));
    }
}

#[test]
fn a_store_that_has_lost_anything_is_refused_and_left_as_it_is() {
    let (directory, sled) = fresh();
    store(&sled, 1, 1000);
    sled.checkpoint();
    let earlier = killed(&directory);
    store(&sled, 2, 2 * journal::HALF);

    let remove = |copy: &TempDir, file| fs::remove_file(copy.path().join(file)).unwrap();
    let damages: [&dyn Fn(&TempDir); _] = [
        &|copy| edit(copy, "sled/db", |db| *db = fs::read(earlier.path().join("sled/db")).unwrap()),
        &|copy| edit(copy, "sled/db", |db| db.fill(0)),
        &|copy| edit(copy, "sled/db", |db| db.truncate(db.len() / 2)),
        &|copy| edit(copy, "sled/db", |db| db[..4096].fill(0)),
        &|copy| edit(copy, "sled/db", |db| spoil(db, 2)),
        &|copy| remove(copy, "sled/db"),
        &|copy| fs::remove_dir_all(copy.path().join("sled")).unwrap(),
        &|copy| remove(copy, "journal"),
        &|copy| edit(copy, "journal", |journal| journal.truncate(8192)),
        &|copy| edit(copy, "journal", |journal| journal.fill(0)),
        &|copy| remove(copy, "progress"),
        &|copy| edit(copy, "progress", |progress| progress.fill(1)),
    ];
    for (number, damage) in damages.into_iter().enumerate() {
        let copy = killed(&directory);
        damage(&copy);
        let refusal = refusal(&copy);
        assert!(refusal.contains("damaged") && refusal.contains("restore a backup"), "{number}: {refusal}");
    }
}

#[test]
fn a_large_commit_that_sled_has_only_a_part_of_is_finished_from_the_overflow() {
    let (directory, sled) = fresh();
    store(&sled, 1, 10);
    // What a large commit does, up to a kill while it is being filed.
    let commit = Change::all_of(&[batch(2, 4 * journal::HALF)]);
    let Shared { progress, journal, contents, .. } = &*sled.shared;
    let _no_filing = progress.lock();
    let overflow = Overflow::write(directory.path(), &commit).unwrap();
    assert_eq!(lengths(&Sled::open(killed(&directory).path()).unwrap()), [10]);

    journal.lock().append_overflow(&overflow).unwrap();
    let mut part = Changes::default();
    part.extend(Change::all_of(&[batch(2, journal::HALF)]));
    let tally = contents.tree.tally().unwrap();
    contents.tree.file(&part, tally, tally.filed, Filing::InParts).unwrap();
    let copy = killed(&directory);
    assert_eq!(lengths(&Sled::open(copy.path()).unwrap()), [10, 4 * journal::HALF]);
    assert!(!copy.path().join(journal::OVERFLOW).exists());

    let copy = killed(&directory);
    edit(&copy, journal::OVERFLOW, |contents| contents[100] ^= 1);
    assert!(refusal(&copy).contains("its journal has lost commit"));
}

#[test]
fn a_torn_note_of_progress_leaves_the_one_before() {
    let (directory, sled) = fresh();
    store(&sled, 1, 2 * journal::HALF);
    for slot in [0, 4096] {
        let copy = killed(&directory);
        edit(&copy, "progress", |progress| progress[slot + 7] ^= 1);
        assert_eq!(lengths(&Sled::open(copy.path()).unwrap()), [2 * journal::HALF]);
    }
}

#[test]
fn a_full_disk_is_not_taken_for_damage() {
    // sled hands on a copy of the error, which has lost its number.
    let full = sled::Error::Io(std::io::ErrorKind::StorageFull.into()).clone();
    assert!(matches!(tree::failure(full), Error::Failed(_)));
}

#[test]
fn random_damage_to_sled_is_refused_or_harmless() {
    let (directory, sled) = fresh();
    for timestamp in 0..120 {
        store(&sled, timestamp % 40, 500 * timestamp as usize);
        if timestamp % 10 == 0 {
            sled.checkpoint();
        }
    }
    sled.checkpoint();
    let whole = lengths(&sled);

    let mut refusals = 0;
    for seed in 0..24 {
        let mut rng = Rng::with_seed(seed);
        let copy = killed(&directory);
        edit(&copy, "sled/db", |db| {
            let start = rng.usize(..db.len() / 4096) * 4096;
            let end = db.len().min(start + (4096 << rng.usize(..8)));
            if rng.bool() { db[start..end].fill(0) } else { rng.fill(&mut db[start..end]) }
        });
        let before = files_of(copy.path());
        if let Ok(opened) = Sled::open(copy.path()) {
            assert_eq!(lengths(&opened), whole, "seed {seed}");
        } else {
            assert!(files_of(copy.path()) == before, "seed {seed}");
            refusals += 1;
        }
    }
    assert!(refusals > 0);
}

#[test]
fn readers_see_every_commit_whole_while_it_is_filed() {
    let (directory, sled) = fresh();
    let confirmed = AtomicU64::new(0);
    let last = 400;
    // Each commit replaces the one record there is. Some are too large for the journal.
    let size = |timestamp: u64| if timestamp.is_multiple_of(150) { journal::HALF } else { 40_000 };
    thread::scope(|scope| {
        scope.spawn(|| {
            for timestamp in 1..=last {
                let mut batch = batch(timestamp, size(timestamp));
                batch.put_bytes(Table::Marks, Timestamp(timestamp), Vec::new());
                batch.remove_range(Table::Log, Id::through(Timestamp(timestamp - 1)));
                sled.commit(&[batch]).unwrap();
                confirmed.store(timestamp, Ordering::SeqCst);
            }
        });
        loop {
            let known = confirmed.load(Ordering::SeqCst);
            let marks = sled.scan(&name(), Table::Marks, Id::through(Timestamp(known)));
            assert!(marks.map(|mark| mark.unwrap().0).eq((1..=known).map(|t| Timestamp(t).into())));
            if known == last {
                break;
            }
        }
    });
    assert_eq!(lengths(&sled), [40_000]);
    drop(sled);
    assert_eq!(lengths(&Sled::open_to_read(directory.path()).unwrap()), [40_000]);
}

/// A directory of format 2, whose journal has four commits. The last two have three chunks each.
fn of_format_2(lost_chunk: Option<usize>) -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("format"), "2\n").unwrap();
    let db = sled::open(directory.path().join("sled")).unwrap();
    for (number, (timestamp, bytes)) in (0_u32..).zip([(1, 9), (1, 7), (2, 7000), (3, 7000)]) {
        let mut commit = vec![Table::Log as u8];
        for field in [name().as_str().as_bytes(), &u64::to_be_bytes(timestamp), &vec![0; bytes]] {
            commit.extend((field.len() as u32).to_be_bytes());
            commit.extend(field);
        }
        let key = [&[0], &number.to_be_bytes()[..]].concat();
        for (index, chunk) in chunks::framed(&commit).unwrap().chunks(CHUNK).enumerate() {
            db.insert(chunks::chunk_key(&key, index), chunk).unwrap();
        }
    }
    if let Some(index) = lost_chunk {
        db.remove(db.iter().keys().nth(index).unwrap().unwrap()).unwrap();
    }
    db.flush().unwrap();
    killed(&directory)
}

#[test]
fn the_journal_of_format_2_is_filed_but_for_a_commit_that_was_cut_short() {
    for (lost_chunk, expected) in [(None, vec![7, 7000, 7000]), (Some(5), vec![7, 7000])] {
        let directory = of_format_2(lost_chunk);
        assert_eq!(lengths(&Sled::open_to_read(directory.path()).unwrap()), expected);
        let sled = Sled::open(directory.path()).unwrap();
        assert_eq!(lengths(&sled), expected);
        assert_eq!(sled.shared.contents.tree.db.scan_prefix([0]).count(), 0);
    }
    for (lost_chunk, message) in [(2, "lost its start"), (7, "lost a part")] {
        let directory = of_format_2(Some(lost_chunk));
        fs::write(directory.path().join("lock"), "").unwrap();
        assert!(refusal(&directory).contains(message));
    }
}
