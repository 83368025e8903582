use barql::{Program, Value};
use compactor::Timestamp;
use engine::views::{Change, Query, ReadIndex, View};
use laasie_tests::driver::permit;
use laasie_tests::random::{Random, parse};
use laasie_tests::seeds::for_seeds;

fn expression(random: &mut Random, source: &str) -> Program {
    let members = match random.rng.u8(..4) {
        0 => source.to_owned(),
        1 => format!("filter {source} using id > 1"),
        2 => format!("map {source} using {}", random.pick(&["id * 2", "id.a", "id / 2"])),
        _ => format!("map (filter {source} using id != 1) using count(id)"),
    };
    parse(&match random.rng.u8(..5) {
        0 => random.value(2),
        1 => members,
        2 => format!("count({members})"),
        _ => format!("sum({members})"),
    })
}

fn receive(held: &mut Option<Value>, change: Change) {
    let program = change.ok().map(|tree| Program::from_tree(&Value::from_json(&tree).unwrap()).unwrap());
    *held = program.map(|program| program.replay(held.take().unwrap_or_default()).unwrap());
}

#[test]
fn after_every_entry_a_subscriber_has_what_evaluating_on_the_head_gives() {
    for_seeds(2000, |rng| {
        let mut random = Random::new(rng);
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
            state = random.update_near(&hot, &state).apply(&state).unwrap_or(state);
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
