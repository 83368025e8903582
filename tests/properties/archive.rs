//! Long logs: what compaction, checkpoints and retention leave of them.

use std::iter::repeat_n;

use barql::Value;
use compactor::{Entry, Time, Timestamp, replay};
use engine::archive::Policy;
use engine::reading::{CatchUp, Reading};
use engine::storage::{Batch, Id, Table};
use engine::verify::verify_document;
use laasie_tests::driver::{DAY, Driver, days, default_policy};
use laasie_tests::random::parse;

fn log(reading: &Reading, since: u64) -> Vec<Entry> {
    reading.log(Timestamp(since)).unwrap().map(Result::unwrap).collect()
}

fn counter(n: u64) -> Value {
    Value::from_json(&if n == 0 { "{}".to_owned() } else { format!(r#"{{"n": {n}}}"#) }).unwrap()
}

#[test]
fn a_hundred_thousand_increments_become_one_entry_that_replays_from_every_timestamp() {
    let mut driver = Driver::in_memory(default_policy());
    driver.write(repeat_n(parse("n += 1"), 100_000));
    driver.compact(false);
    let reading = driver.document.reading();
    let entries = log(&reading, 0);
    assert_eq!(entries.iter().map(|entry| entry.update.to_string()).collect::<Vec<_>>(), ["n := 100000"]);
    for t in 0..=100_000 {
        assert_eq!(replay(counter(t), &log(&reading, t)).unwrap(), counter(100_000), "from {t}");
    }
}

#[test]
fn with_resolve_off_increments_leave_one_entry_for_each_protected_timestamp() {
    let mut driver = Driver::in_memory(Policy { resolve: false, ..default_policy() });
    let mut protected = Vec::new();
    for replica in 0..10 {
        driver.write(repeat_n(parse("n += 1"), 9500));
        protected.push(driver.visit(&format!("replica{replica}")).0);
    }
    driver.write(repeat_n(parse("n += 1"), 5000));
    driver.compact(false);
    let reading = driver.document.reading();
    assert_eq!(log(&reading, 0).len(), 11);
    for t in protected {
        assert_eq!(replay(counter(t), &log(&reading, t)).unwrap(), counter(100_000));
        assert!(reading.log(Timestamp(t + 1)).is_err());
    }
}

#[test]
fn rounds_over_a_wildcard_compose_around_a_protected_replica() {
    let mut driver = Driver::in_memory(default_policy());
    let cells: Vec<String> = (0..10_000).map(|n| format!(r#""c{n}": {n}"#)).collect();
    driver.write([parse(&format!("cells := {{{}}}", cells.join(",")))]);
    let mut states = Vec::new();
    for quarter in 0..4 {
        driver.write(repeat_n(parse("cells.* += 1"), 250));
        let reading = driver.document.reading();
        states.push((if quarter == 1 { driver.visit("known") } else { reading.head.t }, reading.state));
    }
    driver.compact(true);

    let reading = driver.document.reading();
    let rounds: Vec<String> =
        log(&reading, 1).iter().map(|entry| format!("{} {}", entry.timestamp, entry.update)).collect();
    assert_eq!(rounds, ["501 cells.* += 500", "1001 cells.* += 500"]);
    assert_eq!(reading.state.get("cells").get("c7"), &Value::Number(1007.0));
    let ((unknown, _), (known, state)) = (&states[0], &states[1]);
    let Ok(CatchUp::Replay(entries)) = reading.catch_up(Some(*known), None) else {
        panic!("the known replica got no replay")
    };
    assert_eq!(
        entries.iter().fold(state.clone(), |state, update| update.replay(state).unwrap()),
        reading.state
    );
    assert!(
        matches!(reading.catch_up(Some(*unknown), None), Ok(CatchUp::Snapshot(snapshot)) if snapshot == reading.state)
    );
}

#[test]
fn a_replica_gets_the_smaller_of_replay_and_snapshot() {
    let mut driver = Driver::in_memory(default_policy());
    driver.write((0..100).map(|n| parse(&format!("cards.c{n} := {n}"))));
    let reading = driver.document.reading();
    assert!(
        matches!(reading.catch_up(Some(Timestamp(90)), None), Ok(CatchUp::Replay(entries)) if entries.len() == 10)
    );
    assert!(matches!(reading.catch_up(Some(Timestamp(10)), None), Ok(CatchUp::Snapshot(_))));
}

#[test]
fn a_small_job_leaves_a_large_segment_unread() {
    let mut driver = Driver::in_memory(default_policy());
    driver.write((0..1000).map(|n| parse(&format!("cards.c{n} := 0"))));
    driver.compact(false);
    let mut merged_from = |count| {
        driver.write((0..count).map(|n| parse(&format!("cards.c{n} := 1"))));
        driver.compact(false)["since"].as_u64().unwrap()
    };
    assert_eq!([merged_from(10), merged_from(10), merged_from(480)], [1000, 1000, 0]);
}

#[test]
fn daily_churn_leaves_about_a_horizon_of_log_and_a_retention_of_history() {
    let mut driver = Driver::in_memory(Policy { horizon: days(8), retention: days(16), ..default_policy() });
    for day in 0..100 {
        driver.now.0 += DAY;
        driver.write(
            (0..10)
                .flat_map(|n| [format!("a.k{day}_{n} := 1"), format!("delete a.k{day}_{n}")])
                .map(|t| parse(&t)),
        );
        // Even an admin who compacts every day does not keep a segment young for ever.
        driver.compact(day % 2 == 0);
    }
    let reading = driver.document.reading();
    let (replayable, retained) =
        ((2000 - reading.archive.base.0) / 20, (2000 - reading.archive.history.start.t.0) / 20);
    assert!(
        (8..=12).contains(&replayable) && (16..=19).contains(&retained),
        "{replayable} and {retained} days"
    );

    driver.now.0 += 16 * DAY;
    assert!(driver.document.has_expired_data(&driver.policy, driver.now));
    driver.compact(false);
    assert_eq!(driver.stored_bytes(&[Table::Log, Table::History, Table::HistorySnapshots, Table::Tail]), 0);
    driver.reload();
    assert_eq!(driver.document.reading().state.to_string(), r#"{"a":{}}"#);
}

#[test]
fn time_travel_starts_from_a_near_snapshot() {
    let mut driver = Driver::in_memory(default_policy());
    let began = driver.now;
    driver.write(repeat_n(parse("n += 1"), 60_000));
    driver.compact(false);
    // With the early history gone, only a later snapshot can give the answer.
    let mut batch = driver.records.batch();
    batch.remove_range(Table::History, Id::through(Timestamp(30_000)));
    driver.records.storage.commit(&[batch]).unwrap();

    let reading = driver.document.reading();
    assert_eq!(reading.state_at(Timestamp(55_555)).unwrap(), counter(55_555));
    assert_eq!(reading.timestamp_at(Time(began.0 + 55_555)).unwrap(), Timestamp(55_555));
    assert!(reading.state_at(Timestamp(5)).unwrap_err().message.contains("entry 1 is missing"));
}

#[test]
fn verify_finds_each_kind_of_damage() {
    let entry = |update: &str| {
        [Entry {
            written: None,
            timestamp: Timestamp(3),
            time: Time(0),
            author: "".into(),
            update: parse(update),
        }]
    };
    type Damage<'a> = &'a dyn Fn(&mut Batch);
    let damages: [(Damage, &str); 6] = [
        (&|batch| batch.remove_range(Table::Log, Id::all()), "is missing"),
        (&|batch| batch.put_block(Table::Log, &entry("n := 4")), "does not give the head"),
        (&|batch| batch.remove_range(Table::History, Id::all()), "entry 1 is missing"),
        (&|batch| batch.put_snapshot(Table::Snapshots, Timestamp(3), &counter(9)), "does not give the head"),
        (&|batch| batch.remove_range(Table::Snapshots, Id::all()), "snapshot is missing"),
        (&|batch| batch.remove_range(Table::Archive, Id::all()), "does not run from 0 to 3"),
    ];
    for (damage, message) in damages {
        let mut driver = Driver::in_memory(default_policy());
        driver.write(repeat_n(parse("n += 1"), 3));
        driver.compact(true);
        assert!(verify_document(driver.records.clone()).is_ok());
        let mut batch = driver.records.batch();
        damage(&mut batch);
        driver.records.storage.commit(&[batch]).unwrap();
        let found = verify_document(driver.records.clone()).unwrap_err().message;
        assert!(found.contains(message), "{found}");
    }
}
