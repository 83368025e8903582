//! Revoking equals sequencing the remaining updates from the start.

use barql::{Combiner, PointUpdate, Program, Value};
use compactor::{Stamp, Timestamp, Timestamps};
use engine::access::{Permit, Rules};
use engine::revoke::Rerun;
use engine::storage::Table;
use laasie_tests::driver::{Driver, default_policy};
use laasie_tests::random::{Random, parse};
use laasie_tests::seeds::for_seeds;
use serde_json::{Value as Json, json};

/// The one text is under `texts`, which nothing else reaches; all else is under `data` and `stamps`.
fn update(random: &mut Random, hot: &[String], state: &Value) -> Program {
    if random.one_in(3) {
        return parse(&format!("texts.note ~= {}", random.edit_of(state.get("texts").get("note"))));
    }
    if random.one_in(8) {
        return parse(random.pick(&[
            "stamps[$t] := {by := $user, at := $now}",
            "stamps := last(stamps, 2, at)",
            "require stamps != null; data[keys(stamps)[0]] += $t",
        ]));
    }
    let inner = random.update_near(hot, state.get("data"));
    let text = format!("data := (data << {{}}; {inner}; id << {{}})").replace("$doc", "$doc.data");
    if text.contains("~=") { parse("data.n += 1") } else { parse(&text) }
}

/// A left-out edit still puts in its ids, and nothing else.
fn as_deleted(update: &Program) -> Option<Program> {
    let [edit]: [PointUpdate; 1] = update.as_sequence()?.try_into().ok()?;
    let operations: Vec<Json> =
        serde_json::from_str(&edit.constant().filter(|_| edit.combiner() == Combiner::Edit)?.to_string())
            .ok()?;
    let insertions = operations.into_iter().filter_map(|mut operation| {
        operation[2] = json!(operation[2].as_str()?.chars().count());
        Some(operation)
    });
    Some(parse(&format!("texts.note ~= {}", insertions.collect::<Json>())))
}

fn revoke(driver: &mut Driver, chosen: &Timestamps) {
    let reading = driver.document.reading();
    let Some(mut rerun) = Rerun::begin(&reading, chosen, Rules::default(), u64::MAX).unwrap() else { return };
    reading.history(rerun.reached).unwrap().for_each(|entry| rerun.run(entry.unwrap()));
    let difference = rerun.difference(&reading.state).unwrap();
    let t = driver.document.append(difference, rerun.state.clone(), &"admin".into(), driver.now, 0);
    let mut batch = driver.records.batch();
    batch.put(Table::Revocations, t, &rerun.record(t, "admin".into(), driver.now));
    driver.records.storage.commit(&[batch]).unwrap();
    driver.commit();
}

#[test]
fn revoking_any_number_of_times_equals_sequencing_the_rest_from_the_start() {
    let mut dropped = 0;
    for_seeds(1000, |rng| {
        let mut random = Random::new(rng).sometimes_extended();
        let (hot, mut driver) =
            ([random.path(true), random.path(false)], Driver::in_memory(default_policy()));
        let mut sequenced = vec![(Timestamp(1), parse("texts.note ~= []"), false)];
        driver.write([sequenced[0].1.clone()]);
        for _ in 0..4 {
            for _ in 0..10 {
                let update = update(&mut random, &hot, driver.document.state());
                let author = random.pick(&["a", "b"]).into();
                driver.now.0 += 1;
                if let Ok(timestamp) = driver.try_post(&update, &Permit::unrestricted(), &author) {
                    let stamp = Stamp { timestamp, time: driver.now, author: &author };
                    sequenced.push((timestamp, update.bind(&stamp.variables()).unwrap(), false));
                }
            }
            driver.commit();
            let chosen = sequenced[1..].iter_mut().filter(|_| random.one_in(8)).map(|(t, _, is_revoked)| {
                *is_revoked = true;
                *t..t.next()
            });
            revoke(&mut driver, &chosen.collect());

            let expected = sequenced.iter().fold(Value::empty(), |state, (_, update, is_revoked)| {
                let applied = update
                    .apply(&state)
                    .inspect_err(|_| dropped += u32::from(!is_revoked))
                    .ok()
                    .filter(|_| !is_revoked);
                applied.or_else(|| as_deleted(update)?.apply(&state).ok()).unwrap_or(state)
            });
            if random.one_in(2) {
                driver.compact(false);
            }
            driver.reload();
            assert_eq!(driver.document.state().to_tree(), expected.to_tree(), "{sequenced:#?}");
        }
    });
    assert!(dropped > 100, "only {dropped} updates dropped out");
}
