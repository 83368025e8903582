//! No stage costs more than a fixed multiple of what was sent, and of what sequencing that was charged.

use barql::Program;
use compactor::Timestamp;
use engine::archive::Finished;
use engine::storage::Table;
use laasie_tests::driver::{Driver, default_policy, load};
use laasie_tests::random::{Random, parse};
use laasie_tests::seeds::for_seeds;
use laasie_tests::stages::Stages;

use crate::counters::{Cost, counted};

const ROOM: u64 = 16 << 20;

#[test]
fn costly_input_stays_within_bounds_at_every_stage() {
    for_seeds(40, |rng| {
        let frames = Random::new(rng).costly_frames(1500);
        let mut stages = Stages::new(u64::MAX, ROOM);
        let mut costs: Vec<(&str, Cost)> = Vec::new();
        stages
            .run(frames.iter().map(String::as_str), &mut |stage, work| costs.push((stage, counted(work).1)));

        let sent: u64 = frames.iter().map(|frame| frame.len() as u64).sum();
        let paid = 100_000 + sent + stages.work + stages.memory / 16;
        for (stage, cost) in costs {
            let passes = match stage {
                "compact" => 12,
                // It replays the log from 32 states, and more beside holes.
                "verify" => 64,
                _ => 2,
            };
            assert!(cost.steps <= passes * paid, "{stage}: {cost:?} for {paid}");
            assert!(cost.allocated <= 64 * passes * paid, "{stage}: {cost:?} for {paid}");
            assert!(cost.peak <= 128 * paid, "{stage}: {cost:?} for {paid}");
        }
    });
}

#[test]
fn a_merge_patch_cannot_become_far_more_than_a_document() {
    let members: Vec<String> = (0..20_000).map(|n| format!(r#""m{n}":1"#)).collect();
    let patch = format!(r#"{{"{}":{{{}}}}}"#, "k".repeat(100_000), members.join(","));
    let (outcome, cost) = counted(|| Program::merge_patch(&patch, &|_| true));
    assert_eq!(outcome.unwrap_err().to_string(), "over the limit on patch_size, which is 67108864");
    assert!(cost.peak < 16 << 20, "{cost:?}");
}

#[test]
fn small_entries_that_are_slow_are_not_replayed_without_end() {
    let mut policy = default_policy();
    policy.tuning.snapshot_work = 100_000;
    let mut driver = Driver::in_memory(policy);
    let members: Vec<String> = (0..1000).map(|n| format!("m{n}: {n}")).collect();
    driver.write([parse(&format!("a := {{{}}}", members.join(",")))]);
    let slow = parse("a := map a using id + count([id])");
    let (_, one) = counted(|| slow.apply(driver.document.state()));
    for _ in 0..60 {
        driver.write(vec![slow.clone(); 5]);
        driver.compact(false);
    }
    let (_, loading) = counted(|| driver.reload());
    let (_, going_back) = counted(|| driver.document.reading().state_at(Timestamp(290)).unwrap());
    assert!(loading.steps.max(going_back.steps) <= 30 * one.steps, "{one:?}, {loading:?}, {going_back:?}");
}

#[test]
fn a_job_that_never_ended_is_left_out_by_the_next_run_until_an_admin_asks() {
    let mut driver = Driver::in_memory(default_policy());
    driver.write(vec![parse("n += 1"); 100]);
    driver.document.set_compacting(true);
    driver.commit();
    driver.reload();
    assert!(!driver.document.last_job_never_ended(), "the run that began it is still alive");

    driver.document = load(&driver.records, 1, 1, driver.now);
    let job = driver.document.job(&driver.policy, false, driver.now);
    let (Finished { archive, batch, report }, cost) = counted(|| job.run().unwrap());
    assert!(report.left_out.is_some() && report.log_after.entries == 100 && cost.steps == 0, "{report:?}");
    driver.records.storage.commit(&[batch]).unwrap();
    driver.document.set_compacting(false);
    drop(driver.document.archived(archive));
    driver.commit();
    assert_eq!(driver.stored_bytes(&[Table::Tail]), 0);

    driver.document = load(&driver.records, 2, 2, driver.now);
    assert!(!driver.document.last_job_never_ended());
    assert_eq!(driver.compact(false)["after"]["entries"], 100);
    assert_eq!(driver.compact(true)["after"]["entries"], 1);
    assert_eq!(driver.document.state().to_string(), r#"{"n":100}"#);
}
