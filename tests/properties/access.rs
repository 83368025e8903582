//! What access rules rest on: an update changes only what it is said to write, and a mask commutes
//! with the entries that it lets through.

use barql::{Path, Value};
use laasie_tests::driver::permit;
use laasie_tests::random::{Random, bound};
use laasie_tests::seeds::for_seeds;

#[test]
fn however_an_update_is_spelled_it_changes_only_what_it_is_said_to_write() {
    for_seeds(40_000, |rng| {
        let mut random = Random::new(rng).sometimes_extended();
        let (update, before) = (random.update(), random.document());
        let Ok(after) = bound(&update).apply(&before) else { return };
        let written = update.written();
        assert_eq!(before.change_to(&after).and_then(|change| change.apply(&before)).as_ref(), Ok(&after));
        assert!(
            is_explained(&Path::default(), &before, &after, &|path| {
                (
                    written.iter().any(|target| path.is_within(target)),
                    written.iter().any(|target| path.overlaps(target)),
                )
            }),
            "{update} on {before} is said to write {written:?}"
        );
    });
}

/// Whether each change is within a target, or is the creation of a collection above one.
fn is_explained(path: &Path, before: &Value, after: &Value, place: &dyn Fn(&Path) -> (bool, bool)) -> bool {
    let (is_within, is_above) = place(path);
    let keys: Vec<barql::Key> = match (before, after) {
        _ if is_within || before == after => return true,
        (Value::Null, Value::Collection(new)) if is_above => new.iter().map(|(key, _)| key.clone()).collect(),
        (Value::Collection(old), Value::Collection(new)) => {
            old.changed_keys(new).into_iter().cloned().collect()
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            (0..old.len()).map(|n| n.to_string().into()).collect()
        }
        _ => return false,
    };
    keys.iter()
        .all(|key| is_explained(&path.stem().chain([key]).collect(), before.get(key), after.get(key), place))
}

#[test]
fn what_a_mask_sends_takes_the_masked_state_to_the_next() {
    let (mut as_effect, mut as_it_is) = (0, 0);
    for_seeds(40_000, |rng| {
        let mut random = Random::new(rng);
        let role = random.masked_role();
        let (mask, update, before) =
            (permit("a", role.clone()).mask.unwrap(), random.update(), random.document());
        let Ok(after) = update.apply(&before) else { return };
        let effect = mask.effect(&before, &after);
        assert_eq!(Ok(&effect), mask.conceal(&before).change_to(&mask.conceal(&after)).as_ref(), "{role}");

        let is_let_through = mask.lets_through(&update.written(), &update.reads());
        *if is_let_through { &mut as_it_is } else { &mut as_effect } += 1;
        for sent in [&effect].into_iter().chain(is_let_through.then_some(&update)) {
            let reached = sent.replay(mask.conceal(&before)).map(|state| state.to_tree());
            assert_eq!(
                reached,
                Ok(mask.conceal(&after).to_tree()),
                "{update} as {sent} on {before} for {role}"
            );
        }
    });
    assert!(as_effect > 5000 && as_it_is > 2000, "{as_effect}, {as_it_is}");
}
