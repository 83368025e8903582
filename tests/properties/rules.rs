//! Rules, held to a model that knows only the states before and after an update, and tries every path.

use std::collections::BTreeSet;

use barql::{Key, Meter, Program, Value};
use compactor::Timestamp;
use engine::access::Permit;
use engine::changes::Pattern;
use engine::problem::Code;
use laasie_tests::driver::{Driver, default_policy, permit, rules};
use laasie_tests::random::{Random, parse};
use laasie_tests::seeds::for_seeds;
use serde_json::json;

use crate::counters::counted;

fn pattern(random: &mut Random) -> Vec<&'static str> {
    let names = ["$x", "$y", "$z"].into_iter().take(random.pick(&[1, 2, 2, 3]));
    names.map(|name| random.pick(&["a", "b", "*", name, name])).collect()
}

/// Every path that matches and differs, by looking at all the keys of both states.
fn model(pattern: &[&str], before: &Value, after: &Value) -> BTreeSet<Vec<Key>> {
    let Some((step, rest)) = pattern.split_first() else {
        return (before != after).then(Vec::new).into_iter().collect();
    };
    let keys_of = |value: &Value| match value {
        Value::Collection(members) => members.iter().map(|(key, _)| key.clone()).collect(),
        Value::Array(elements) => (0..elements.len()).map(|index| index.to_string().into()).collect(),
        _ => Vec::<Key>::new(),
    };
    let keys = [keys_of(before), keys_of(after)].concat();
    let matching = keys.into_iter().filter(|key| step.starts_with(['$', '*']) || **key == **step);
    let paths = matching.flat_map(|key| {
        let below = model(rest, before.get(&key), after.get(&key));
        below.into_iter().map(move |path| [vec![key.clone()], path].concat())
    });
    paths.collect()
}

/// An update in any spelling: BarQL, a replacement, or a merge patch.
fn any_update(random: &mut Random) -> Program {
    match random.rng.u8(..8) {
        0 => Program::replace_with(random.document()).unwrap(),
        1 => Program::merge_patch(&random.document().to_string(), &|_| true).unwrap(),
        _ => random.update(),
    }
}

#[test]
fn a_pattern_finds_each_change_once() {
    let mut in_arrays = 0;
    for_seeds(20_000, |rng| {
        let mut random = Random::new(rng);
        let (steps, before) = (pattern(&mut random), random.document());
        let Ok(after) = any_update(&mut random).apply(&before) else { return };
        let mut found = Vec::new();
        let pattern: Pattern = steps.join(".").parse().unwrap();
        let outcome = pattern.each_change(&before, &after, &mut Meter::default(), &mut |change, _| {
            let keys: Vec<Key> = change.path().stem().cloned().collect();
            assert_eq!((change.old, change.new), (before.at(&keys), after.at(&keys)));
            in_arrays += change.named_keys().filter(|(_, key)| matches!(key, Value::Number(_))).count();
            found.push(keys);
            Ok(())
        });
        found.sort();
        assert_eq!(
            (outcome, found),
            (Ok(()), Vec::from_iter(model(&steps, &before, &after))),
            "{pattern}: {before} to {after}"
        );
    });
    assert!(in_arrays > 100, "{in_arrays}");
}

#[test]
fn no_spelling_of_an_update_gets_round_a_rule() {
    type Condition = (&'static str, fn(&Value, &Value, &Value) -> bool);
    let conditions: [Condition; 5] = [
        ("false", |_, _, _| false),
        ("$old == null", |old, _, _| old.is_null()),
        (r#"type($new) != "number""#, |_, new, _| !matches!(new, Value::Number(_))),
        ("c == null", |_, _, before| before.get("c").is_null()),
        // Anything but `true` refuses.
        ("if $new == null then true else 1 / 0", |_, new, _| new.is_null()),
    ];
    let mut tally = [0; 3];
    for_seeds(20_000, |rng| {
        let mut random = Random::new(rng).sometimes_extended();
        let steps = pattern(&mut random);
        let (allow, valid) = (random.pick(&conditions), random.pick(&conditions));
        let mut driver = Driver::in_memory(default_policy());
        let before = random.document();
        driver.write([Program::replace_with(before.clone()).unwrap()]);
        let rule = json!({"path": steps.join("."), "allow": allow.0, "valid": valid.0});
        driver.document = driver.document.with_rules(rules(json!({"rules": [rule]})), u64::MAX);

        let update = any_update(&mut random);
        let variables =
            [("user", "a".into()), ("now", Value::Number(driver.now.0 as f64)), ("t", Value::Number(2.0))];
        let Ok(after) = update.bind(&variables).unwrap().apply(&before) else { return };
        let changes = model(&steps, &before, &after);
        let breaks = |(_, holds): Condition| {
            !changes.iter().all(|keys| holds(before.at(keys), after.at(keys), &before))
        };
        let is_admin = random.one_in(3);
        let expected = match () {
            () if !is_admin && breaks(allow) => Err(Code::Forbidden),
            () if breaks(valid) => Err(Code::Invariant),
            () => Ok(Timestamp(2)),
        };

        let user = if is_admin { Permit::unrestricted() } else { permit("a", json!({"write": ["id"]})) };
        let outcome = driver.try_post(&update, &user, &"a".into()).map_err(|problem| problem.code);
        assert_eq!(outcome, expected, "{update} on {before} under {rule}");
        assert_eq!(driver.document.state(), if outcome.is_ok() { &after } else { &before });
        tally[outcome.map_or_else(|code| usize::from(code == Code::Invariant), |_| 2)] +=
            u32::from(!changes.is_empty());
    });
    assert!(tally.iter().all(|&count| count > 300), "{tally:?}");
}

#[test]
fn a_rule_costs_what_was_written() {
    let [small, large] = [200, 200_000].map(|count| {
        let members: Vec<String> = (0..count).map(|n| format!(r#""m{n}": {{"by": "kim"}}"#)).collect();
        let mut driver = Driver::in_memory(default_policy());
        driver.write([parse(&format!("messages := {{{}}}", members.join(",")))]);
        let rule = json!({"path": "messages.$m", "allow": "$new.by == $user"});
        driver.document = driver.document.with_rules(rules(json!({"rules": [rule]})), u64::MAX);
        let (update, kim) =
            (parse("messages.m77x := {by := $user}"), permit("kim", json!({"write": ["id"]})));
        counted(|| driver.try_post(&update, &kim, &"kim".into()).unwrap()).1
    });
    assert!(large.steps == small.steps && large.allocated < 4 * small.allocated, "{small:?}, {large:?}");
}

#[test]
fn a_rule_that_reads_everything_for_each_change_is_stopped() {
    let members: Vec<String> = (0..10_000).map(|n| format!("m{n}: 1")).collect();
    let mut driver = Driver::in_memory(default_policy());
    driver.write([parse(&format!("a := {{{}}}", members.join(",")))]);
    let rule = json!({"path": "a.*", "valid": "sum(a) > 0"});
    driver.document = driver.document.with_rules(rules(json!({"rules": [rule]})), u64::MAX);
    let mut limit =
        |update| driver.try_post(&parse(update), &Permit::unrestricted(), &"a".into()).err()?.detail.limit;
    assert_eq!([limit("a.m1 += 1"), limit("a.* += 1")], [None, Some("rule_steps".into())]);
}

#[test]
fn a_refusal_has_its_path_only_if_the_user_may_see_that() {
    let mut driver = Driver::in_memory(default_policy());
    driver.write([parse("reviews := {lee: {n: 1}, kim: {n: 1}}; open := {a: {n: 1, secret: 1}}")]);
    let rule = json!({"path": "*.$key", "valid": "$new.n < 2", "message": "Too many"});
    driver.document = driver.document.with_rules(rules(json!({"rules": [rule]})), u64::MAX);
    let role = json!({"write": ["id"], "hide": ["reviews.*", "open.*.secret"], "except": ["reviews.$user"]});
    let paths = ["reviews.*.n += 1", "reviews.lee.n += 1", "open.*.n += 1"].map(|update| {
        let refusal =
            driver.try_post(&parse(update), &permit("kim", role.clone()), &"kim".into()).unwrap_err();
        assert_eq!(refusal.message, "Too many");
        refusal.detail.path
    });
    assert_eq!(paths, [Some("reviews.kim".into()), None, Some("open.a".into())]);
}

#[test]
fn a_computed_key_counts_as_any_unless_it_is_the_user() {
    let role = json!({"write": ["votes.$user", "cards.*.n", "log.1"], "hide": ["vault", "cards.*.secret"]});
    let kim = permit("kim", role);
    let is_allowed = |update: &str| kim.check(&parse(update)).is_ok();
    let allowed = [
        "votes[$user] := true",
        "cards[selected].n += cards[other].n",
        "cards[selected] <<= {n := $now}",
        "votes <<= {kim := $now}",
        "votes := votes << {kim := $t}",
        "votes.kim := count(filter open using n > $doc.limit)",
    ];
    let refused = [
        "votes[lower($user)] := true",
        "votes[selected] := true",
        "log[$t] := 1",
        "id[selected].a.n := 1",
        "cards[selected] := {n := 1}",
        "cards[vault.k].n := 1",
        "votes.kim := cards[selected]",
        "votes.kim := id[selected]",
        "votes.kim := $doc",
        "votes.kim := map open using $doc.vault",
        "votes.kim := last(open, 1, open[$doc.vault.k])",
        "votes.kim := (1; $doc.cards[$user].secret)",
    ];
    assert_eq!(allowed.into_iter().find(|update| !is_allowed(update)), None);
    assert_eq!(refused.into_iter().find(|update| is_allowed(update)), None);
}
