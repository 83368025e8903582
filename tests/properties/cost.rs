//! Cost is tested by counting work, here the bytes allocated, and never by the clock.

use barql::{Program, Value};
use compactor::Timestamp;
use engine::views::{Query, View};
use laasie_tests::random::parse;

use crate::counters::counted;

fn allocated_by<T>(work: impl FnOnce() -> T) -> u64 {
    counted(work).1.allocated
}

#[test]
fn a_point_update_costs_its_path_and_not_the_document() {
    let [small, large] = [200, 200_000].map(|shapes| {
        let members: Vec<String> = (0..shapes).map(|n| format!(r#""s{n}": {{"x": {n}}}"#)).collect();
        let board = Value::from_json(&format!(r#"{{"shapes": {{{}}}}}"#, members.join(","))).unwrap();
        let update = parse(
            "require shapes.s77 != null; shapes.s77.x += 1; delete shapes.s3; id << {n := count(shapes)}",
        );
        allocated_by(|| update.apply(&board).unwrap())
    });
    assert!(large < 4 * small, "{small} bytes among 200 shapes, and {large} among 200,000");
}

#[test]
fn an_edit_costs_the_logarithm_of_its_text() {
    let [small, large] = [200, 200_000].map(|runs| {
        let operations: Vec<String> = (0..runs).map(|n| format!(r#"["k", {}, "abc"]"#, n * 4)).collect();
        let state = parse(&format!("t ~= [{}]", operations.join(","))).apply(&Value::empty()).unwrap();
        let update =
            parse(r#"require t != null; t ~= [["l", 0, "x", "k", 401], ["k", 80, -2]]; n := count(t)"#);
        allocated_by(|| update.apply(&state).unwrap())
    });
    assert!(large < 4 * small, "{small} bytes among 200 runs, and {large} among 200,000");
}

#[test]
fn a_view_of_a_text_costs_the_edit() {
    let [small, large] = [200, 200_000].map(|runs| {
        let operations: Vec<String> = (0..runs).map(|n| format!(r#"["k", {}, "abc"]"#, n * 4)).collect();
        let mut state = parse(&format!("t ~= [{}]", operations.join(","))).apply(&Value::empty()).unwrap();
        let mut view = View::new(Query::new(parse("t"), None), u64::MAX);
        view.advance(Timestamp(1), &state);
        // The text keeps its length, so only its characters can tell that it has changed.
        state = parse(r#"t ~= [["l", 0, "x", "k", 401], ["k", 80, -1]]"#).apply(&state).unwrap();
        let (change, cost) = counted(|| view.advance(Timestamp(2), &state).unwrap()().unwrap());
        assert_eq!(&*change, r#"["~=",[],["quote",[["l",0,"x","k",401],["k",80,-1]]]]"#);
        cost.allocated
    });
    assert!(large < 4 * small, "{small} bytes among 200 runs, and {large} among 200,000");
}

#[test]
fn a_live_ranking_costs_the_change_even_as_its_members_are_removed() {
    let [small, large] = [1000, 50_000].map(|count| {
        let members: Vec<String> = (0..count).map(|n| format!(r#""m{n}": {{"time": {n}}}"#)).collect();
        let mut state = Value::from_json(&format!(r#"{{"messages": {{{}}}}}"#, members.join(","))).unwrap();
        let mut view =
            View::new(Query::new(parse("map last(messages, 50, time) using [time]"), None), u64::MAX);
        view.advance(Timestamp(1), &state);
        let mut steps_for = |updates: Vec<String>| {
            let steps = updates.iter().map(|update| {
                state = parse(update).apply(&state).unwrap();
                counted(|| view.advance(Timestamp(2), &state).unwrap()().unwrap()).1.steps
            });
            steps.sum::<u64>() / updates.len() as u64
        };
        let adding = steps_for((count..count + 100).map(|n| format!("messages.m{n}.time := {n}")).collect());
        let removing =
            steps_for((count * 9 / 10..count + 100).rev().map(|n| format!("delete messages.m{n}")).collect());
        (adding, removing)
    });
    assert!(
        large.0 == small.0 && large.1 < 2 * small.1,
        "{small:?} steps among 1,000, and {large:?} among 50,000"
    );
}

#[test]
fn the_memory_that_is_counted_is_about_what_is_taken() {
    let several = |item: &dyn Fn(usize) -> String| (0..5000).map(item).collect::<Vec<_>>().join(",");
    let values = [
        format!("[{}]", several(&|_| "[]".into())),
        format!("[{}]", several(&|n| format!("{n}"))),
        format!("[{}]", several(&|_| r#"{"a":{"b":"c"}}"#.into())),
        format!("{{{}}}", several(&|n| format!(r#""s{n:05}":{{"x":1,"y":2}}"#))),
        format!("{{{}}}", several(&|n| format!(r#""{}":"some words about it""#, n * 7919 % 5000))),
    ];
    let is_close = |counted: u64, taken: u64| (taken * 9 / 10..taken * 3).contains(&counted);
    for json in &values {
        let (value, cost) = counted(|| Value::from_json(json).unwrap());
        assert!(is_close(value.memory(), cost.kept), "{} for {} in {json:.40}", value.memory(), cost.kept);
        assert!((value.memory() / 3..=value.memory()).contains(&Value::memory_of_json(json)), "{json:.40}");
    }
    let typing = parse(&format!("t ~= [{}]", several(&|n| format!(r#"["k", {}, "a"]"#, 2 * n))));
    let (text, cost) = counted(|| typing.apply(&Value::empty()).unwrap());
    assert!(is_close(text.memory(), cost.kept), "{} for {} in a text", text.memory(), cost.kept);

    let source = format!("x := [{}]", several(&|n| format!("a.b + {n}")));
    let (program, cost) = counted(|| engine::frames::with_its_tree(source.parse::<Program>().unwrap()));
    assert!(is_close(program.memory(), cost.kept), "{} for {} in a program", program.memory(), cost.kept);
}
