use barql::{LiveValue, Program, Value};
use compactor::Timestamp;
use engine::views::{Change, Query, ReadIndex, View};
use laasie_tests::driver::permit;
use laasie_tests::random::{Random, bound, parse};
use laasie_tests::seeds::for_seeds;

fn expression(random: &mut Random, source: &str) -> Program {
    let members = match random.rng.u8(..4) {
        0 => source.to_owned(),
        1 => format!("filter {source} using id > 1"),
        2 => format!("map {source} using {}", random.pick(&["id * 2", "id.a", "id / 2"])),
        _ => format!("map (filter {source} using id != 1) using count(id)"),
    };
    let members = match random.rng.u8(..8) {
        0 => format!(r#"filter {members} using $key != "a" and string(id) != string($doc.c)"#),
        1..4 => random.ranking(&members),
        4 => format!("map {} using [$key, id]", random.ranking(&members)),
        _ => members,
    };
    let expression = parse(&match random.rng.u8(..6) {
        0 => random.value(2),
        5 => format!("{{some := {members}, others := {}}}", random.ranking(source)),
        1 => members,
        2 => format!("count({members})"),
        _ => format!("sum({members})"),
    });
    bound(&expression)
}

fn receive(held: &mut Option<Value>, change: Change) {
    let program = change.ok().map(|tree| Program::from_tree(&Value::from_json(&tree).unwrap()).unwrap());
    *held = program.map(|program| program.replay(held.take().unwrap_or_default()).unwrap());
}

#[test]
fn after_every_entry_a_subscriber_has_what_evaluating_on_the_head_gives() {
    for_seeds(3000, |rng| {
        let mut random = Random::new(rng).sometimes_extended();
        let source = random.pick(&["a", "b.a"]);
        let hot = ["a", "b", "c", "d"].map(|key| format!("{source}.{key}"));
        let mut state = random.document();
        let mut index = ReadIndex::default();
        let mut subscribers = Vec::new();
        for t in (0..40).map(Timestamp) {
            if t.0 % 8 == 0 {
                let program = expression(&mut random, source);
                let mask = permit("a", random.masked_role()).mask.filter(|_| random.one_in(2));
                let query = Query::new(program, mask.clone());
                index.insert(&query.name(), &query);
                let mut view = View::new(query.clone(), u64::MAX);
                view.advance(t, &state);
                let mut held = None;
                receive(&mut held, view.first_change(None)());
                subscribers.push((query, mask, view, held));
            }
            let before = state.clone();
            state = bound(&random.update_near(&hot, &state)).apply(&state).unwrap_or(state);
            let mut concerned = Vec::new();
            index.concerned(&before, &state, &mut concerned);
            for (query, mask, view, held) in &mut subscribers {
                if concerned.contains(&&query.name()) {
                    if random.one_in(10) {
                        view.forget();
                    }
                    view.advance(t.next(), &state).into_iter().for_each(|change| receive(held, change()));
                }
                let seen = mask.as_ref().map_or_else(|| state.clone(), |mask| mask.conceal(&state));
                let program = query.program();
                assert_eq!(*held, program.evaluate(&seen).ok(), "{program} on {seen}");
                assert_eq!(*held, query.answer(&state, u64::MAX).ok(), "{program} on {seen}");
            }
        }
    });
}

#[test]
fn a_live_ranking_follows_members_that_come_move_and_go() {
    for_seeds(300, |rng| {
        let end = if rng.bool() { "first" } else { "last" };
        let view = parse(&format!("{end}(filter m using id % 7 != 0, size, id)"));
        let mut state = parse("size := 3").apply(&Value::empty()).unwrap();
        let mut live = LiveValue::new(view.clone(), &state);
        for _ in 0..100 {
            let shown = parse(&format!("keys({view})[0]")).evaluate(&state).unwrap();
            let statements = (0..rng.usize(1..5)).map(|_| match rng.u8(..12) {
                0 => format!("size := {}", rng.u8(..20)),
                1..5 if !shown.is_null() => format!("delete m[{shown}]"),
                _ => format!("m.k{} := {}", rng.u8(..100), rng.i8(-20..20)),
            });
            state = parse(&statements.collect::<Vec<_>>().join("; ")).apply(&state).unwrap();
            live.update(&state);
            assert_eq!(*live.value(), view.evaluate(&state), "{view} on {state}");
        }
    });
}

#[test]
fn equal_views_are_one_and_a_change_concerns_only_those_that_read_it() {
    let [count, spaced, other] =
        ["count(a)", "count( id.a )", "b.x"].map(|view| Query::new(parse(view), None));
    assert!(count.name() == spaced.name() && count.name() != other.name());
    let mut index = ReadIndex::default();
    index.insert(&count.name(), &count);
    index.insert(&other.name(), &other);
    let mut state = Value::empty();
    let mut concerned_by = |update: &str| {
        let before = state.clone();
        state = parse(update).apply(&state).unwrap();
        let mut concerned = Vec::new();
        index.concerned(&before, &state, &mut concerned);
        [&count, &other].map(|query| concerned.contains(&&query.name()))
    };
    assert_eq!(concerned_by("a.p := 1"), [true, false]);
    assert_eq!(concerned_by("b.y := 1; c := 1"), [false, false]);
    assert_eq!(concerned_by("b.x := 2"), [false, true]);
}
