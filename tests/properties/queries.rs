//! The pairwise queries are held to evaluation, and the fast queries to the pairwise ones.

use barql::{PointUpdate, Program, Value};
use laasie_tests::random::{Random, parse};
use laasie_tests::seeds::for_seeds;
use sparql::{Facts, Pair, Selection, Verdict, commute, select_rewrites, subsumes};

fn both(first: &Program, second: &Program, state: &Value) -> Option<Value> {
    first.apply(state).and_then(|state| second.apply(&state)).ok()
}

fn pair(random: &mut Random) -> (Program, Program) {
    let hot = [random.path(true)];
    (random.update_near(&hot, &Value::Null), random.update_near(&hot, &Value::Null))
}

#[test]
fn programs_said_to_commute_do() {
    let (mut plainly, mut on_integers) = (0, 0);
    for_seeds(2500, |rng| {
        let mut random = Random::new(rng);
        random.integers_only = random.one_in(2);
        let (a, b) = pair(&mut random);
        let tally = match commute(&a, &b).unwrap() {
            Verdict::Yes => &mut plainly,
            Verdict::OnIntegers(_) if random.integers_only => &mut on_integers,
            _ => return,
        };
        for _ in 0..30 {
            let state = random.document();
            if let (Some(one_way), Some(the_other)) = (both(&a, &b, &state), both(&b, &a, &state)) {
                assert_eq!(one_way, the_other, "{a} and {b} on {state}");
                *tally += 1;
            }
        }
    });
    assert!(plainly > 2000 && on_integers > 1000, "too few commuted: {plainly}, {on_integers}");
}

#[test]
fn programs_said_to_subsume_do() {
    let mut held = 0;
    for_seeds(2500, |rng| {
        let mut random = Random::new(rng);
        let (first, second) = pair(&mut random);
        if subsumes(&second, &first).unwrap() != Verdict::Yes {
            return;
        }
        for _ in 0..30 {
            let state = random.document();
            if let (Some(with_first), Ok(alone)) =
                (both(&first, &second, &state), second.replay(state.clone()))
            {
                assert_eq!(with_first, alone, "{first} then {second} on {state}");
                held += 1;
            }
        }
    });
    assert!(held > 1500, "too few were subsumed: {held}");
}

fn word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Yes => "yes",
        Verdict::OnIntegers(_) => "integers",
        Verdict::No(_) => "no",
    }
}

#[test]
fn known_pairs() {
    // The first, the second, whether they commute, and whether the second subsumes the first.
    let cases = [
        ("a := 1", "b := 2", "yes", "no"),
        ("a := 1", "a := 2", "no", "yes"),
        ("n += 1", "n -= 2", "integers", "no"),
        ("n *= 3", "n *= 2", "integers", "no"),
        ("n += 1", "n *= 2", "no", "no"),
        ("n += 0.5", "n += 1", "no", "no"),
        ("n += n", "n += 1", "no", "no"),
        ("n += k", "n += 1", "integers", "no"),
        ("a.* += 1", "a.x += 1", "no", "no"),
        ("s ++= \"a\"", "s ++= \"b\"", "no", "no"),
        ("s <<= p", "s <<= q", "no", "no"),
        ("a := 1", "if c then a := 2", "no", "no"),
        ("a := 1", "a := a + b", "no", "no"),
        ("a.x := 1", "a := {y := a.x}", "no", "no"),
        ("a.x := 1", "a := {y := a.y}", "no", "yes"),
        ("a := {x := 1}", "a := a.x", "no", "no"),
        ("a := 1", "require a == 1; a := 2", "no", "no"),
        ("a := 1", "require a == 1; b := 2", "no", "no"),
        ("a.*.x := 1", "r := a.p.y", "yes", "no"),
        ("a.*.x := 1", "r := a.p.x.z", "no", "no"),
        ("a.*.x := 1", "a := {y := a.p}", "no", "no"),
        ("a.* := null", "a.* := 1", "no", "no"),
        // A wildcard depends on which keys exist.
        ("a.y := 1", "id.*.x := 6", "no", "no"),
        // `delete` screens nothing.
        ("a.x := 8", "delete a.x", "no", "no"),
        // A guard is a read.
        ("if n < 1 then n += 1", "n += 5", "no", "no"),
        // A merge keeps the left side when the right is null.
        ("A := 1", "id << {A := B}", "no", "no"),
        // An ancestor screens its descendant, and never the reverse.
        ("a.x := 1", "a := {}", "no", "yes"),
        ("a := {}", "a.x := 1", "no", "no"),
        // Paths that overlap need not be equal.
        ("a.x := 1", "b := a", "no", "no"),
    ];
    for (first, second, commutes, subsumed) in cases {
        let (a, b) = (parse(first), parse(second));
        let found =
            [commute(&a, &b), commute(&b, &a), subsumes(&b, &a)].map(|verdict| word(verdict.unwrap()));
        assert_eq!(found, [commutes, commutes, subsumed], "{first} and {second}");
    }
}

fn select(updates: &[PointUpdate]) -> Selection {
    let reads: Vec<_> = updates.iter().map(PointUpdate::reads).collect();
    let facts = updates.iter().zip(&reads).map(|(update, reads)| Facts {
        update,
        reads,
        place_in_whole: None,
        exact: true,
        protected_before: 0,
    });
    select_rewrites(&facts.collect::<Vec<_>>()).unwrap()
}

fn as_programs(updates: &[PointUpdate]) -> Vec<Program> {
    updates.iter().map(|update| Program::from_sequence([update]).unwrap()).collect()
}

#[test]
fn the_fast_queries_select_only_what_the_pairwise_ones_allow() {
    let (mut deleted, mut composed) = (0, 0);
    for_seeds(400, |rng| {
        let mut random = Random::new(rng);
        let hot = [random.path(true), random.path(false)];
        let updates: Vec<_> =
            (0..8).flat_map(|_| random.update_near(&hot, &Value::Null).incrementalize()).collect();
        let (programs, selection) = (as_programs(&updates), select(&updates));
        for &Pair { update, next } in &selection.delete {
            let (first, second) = (&programs[update], &programs[next]);
            assert_eq!(subsumes(second, first).unwrap(), Verdict::Yes, "{first} by {second}");
            // What lies between may write to what the first read, but not read what it wrote.
            let blind = PointUpdate::with_constant(
                updates[update].target().clone(),
                barql::Combiner::Assign,
                Value::Null,
            );
            for between in programs[update + 1..next].iter().filter(|_| blind.is_blind()) {
                assert_eq!(
                    commute(&parse(&blind.to_string()), between).unwrap(),
                    Verdict::Yes,
                    "{first} past {between}"
                );
            }
            deleted += 1;
        }
        for &Pair { update, next } in &selection.compose {
            for between in &programs[update + 1..next] {
                assert_eq!(
                    commute(&programs[update], between).unwrap(),
                    Verdict::Yes,
                    "{} past {between}",
                    programs[update]
                );
            }
            composed += 1;
        }
    });
    assert!(deleted > 150 && composed > 150, "too few were selected: {deleted}, {composed}");
}

#[test]
fn on_flat_paths_the_fast_query_deletes_all_that_the_pairwise_ones_would() {
    for_seeds(150, |rng| {
        let mut random = Random::new(rng);
        let mut key = || random.pick(&["a", "b", "c"]);
        let texts: Vec<String> = (0..7)
            .map(|n| format!("{} := {}", key(), if n % 3 == 1 { format!("[{}]", key()) } else { "1".into() }))
            .collect();
        let updates: Vec<_> = texts.iter().flat_map(|text| parse(text).as_sequence().unwrap()).collect();
        let programs = as_programs(&updates);
        let expected = (0..updates.len()).filter_map(|update| {
            let blind = parse(&format!("{} := 1", updates[update].target()));
            let next = (update + 1..updates.len())
                .find(|&n| commute(&blind, &programs[n]).unwrap() != Verdict::Yes)?;
            (subsumes(&programs[next], &programs[update]).unwrap() == Verdict::Yes)
                .then_some(Pair { update, next })
        });
        assert_eq!(select(&updates).delete, expected.collect::<Vec<_>>(), "{texts:?}");
    });
}
