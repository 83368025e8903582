use barql::{Program, Value};
use compactor::Timestamp;
use engine::names::Subscriber;
use engine::views::Views;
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

#[test]
fn after_every_entry_a_subscriber_has_what_evaluating_on_the_head_gives() {
    for_seeds(2000, |rng| {
        let mut random = Random::new(rng);
        let source = random.pick(&["a", "b.a"]);
        let hot = ["a", "b", "c", "d"].map(|key| format!("{source}.{key}"));
        let (mut state, mut views) = (random.document(), Views::default());
        let mut subscribers = Vec::new();
        let receive = |held: &mut Option<Value>, change: &Result<std::sync::Arc<str>, _>| {
            let program = change
                .as_ref()
                .ok()
                .map(|tree| Program::from_tree(&Value::from_json(tree).unwrap()).unwrap());
            *held = program.map(|program| program.replay(held.take().unwrap_or_default()).unwrap());
        };
        for t in (0..40).map(Timestamp) {
            if t.0 % 8 == 0 {
                let program = expression(&mut random, source);
                let mask = permit("a", random.masked_role()).mask.filter(|_| random.one_in(3));
                // Twice, so that equal views share.
                for _ in 0..2 {
                    let (subscriber, mut held) = (Subscriber(subscribers.len() as u64), None);
                    receive(
                        &mut held,
                        &views.subscribe(subscriber, program.clone(), mask.clone(), None, t, &state),
                    );
                    subscribers.push((program.clone(), mask.clone(), held));
                }
            }
            state = random.update_near(&hot, &state).apply(&state).unwrap_or(state);
            for (change, told) in views.advance(t.next(), &state) {
                told.iter()
                    .for_each(|subscriber| receive(&mut subscribers[subscriber.0 as usize].2, &change));
            }
            for (program, mask, held) in &subscribers {
                let seen = mask.as_ref().map_or_else(|| state.clone(), |mask| mask.conceal(&state));
                assert_eq!(*held, program.evaluate(&seen).ok(), "{program} on {seen}");
            }
        }
    });
}

#[test]
fn equal_views_are_advanced_once_and_others_not_at_all() {
    let (mut views, mut state) = (Views::default(), Value::empty());
    for (n, view) in (0..).zip(["count(a)", "count( id.a )", "b.x"]) {
        views.subscribe(Subscriber(n), parse(view), None, None, Timestamp::ZERO, &state).unwrap();
    }
    let mut advanced_by = |update: &str| {
        state = parse(update).apply(&state).unwrap();
        views.advance(Timestamp(1), &state).into_iter().map(|(_, told)| told.len()).collect::<Vec<_>>()
    };
    assert_eq!(
        [advanced_by("a.p := 1"), advanced_by("b.y := 1; c := 1"), advanced_by("a.p := 2")],
        [vec![2], vec![], vec![0]]
    );
}
