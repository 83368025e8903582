//! An update with extended forms is stored and sent as its effect, which must do just what it did.

use barql::{Applied, Meter, Program, Value};
use laasie_tests::random::{Random, bound, parse, variables};
use laasie_tests::seeds::for_seeds;

fn applied(update: &Program, before: &Value) -> Result<Applied, barql::Error> {
    update.apply_with(before.clone(), &variables(), &barql::Keeper::default(), &mut Meter::default())
}

#[test]
fn an_effect_has_core_forms_only_and_does_what_its_update_did() {
    let mut had_to_run = 0;
    for_seeds(40_000, |rng| {
        let mut random = Random::new(rng).extended();
        let (update, before) = (random.update(), random.document());
        let expected = bound(&update).apply(&before).map_err(|error| error.code());
        let outcome = applied(&update, &before);
        assert_eq!(
            outcome.as_ref().map(|it| &it.state).map_err(|it| it.code()),
            expected.as_ref().map_err(|it| *it),
            "{update} on {before}"
        );
        let Ok(Applied { state, effect, .. }) = outcome else { return };
        let given = update.evaluate_with(&before, &variables(), &mut Meter::default());
        assert_eq!(given.as_ref(), Ok(&state), "{update} on {before}");

        let stored = Program::from_tree(&Value::from_json(effect.tree()).unwrap()).unwrap();
        assert!(!stored.is_extended(), "{update} as {effect}");
        assert_eq!(stored.replay(before.clone()), Ok(state), "{update} as {effect} on {before}");
        had_to_run += u32::from(bound(&update).is_extended());
    });
    assert!(had_to_run > 2000, "{had_to_run}");
}

#[test]
fn a_result_depends_only_on_what_is_said_to_be_read() {
    let mut agreed = 0;
    for_seeds(40_000, |rng| {
        let mut random = Random::new(rng).extended();
        let (view, input) = (bound(&parse(&random.value(2))), random.document());
        let Ok(other) = bound(&random.update()).apply(&input) else { return };
        let values = |path: &barql::Path, state: &Value| {
            let spelled = parse(&path.to_string()).evaluate(state);
            spelled.map_err(|_| state.at(path.stem()).clone())
        };
        if view.value_reads().iter().all(|path| values(path, &input) == values(path, &other)) {
            assert_eq!(view.evaluate(&input), view.evaluate(&other), "{view} on {input} and {other}");
            agreed += u32::from(view.is_extended() && input != other);
        }
    });
    assert!(agreed > 1000, "{agreed}");
}

#[test]
fn an_effect_is_as_small_as_what_happened() {
    let state = r#"{"cards": {"x": {"n": 1}, "y": {"n": 5}}, "selected": "x", "limit": 2}"#;
    let cases = [
        ("votes[$user] := {at := $now}", r#"votes.a := {"at":7}"#),
        ("require limit > 1; cards[selected].n += 1", "cards.x.n += 1"),
        ("cards.*.n *= $doc.limit", "cards.*.n *= 2"),
        ("cards := filter cards using n > $doc.limit", "cards.x := null"),
        ("id << {cards := last(cards, 1, n)}", "cards.x := null"),
        (r#"notes[selected] ~= [["k", 0, "a"]]"#, r#"notes.x ~= [["k",0,"a"]]"#),
        ("if contains(keys(cards), selected) then seen := true else delete selected", "seen := true"),
        (r#"require startsWith(selected, "x")"#, "id"),
    ];
    for (update, effect) in cases {
        let applied = applied(&parse(update), &Value::from_json(state).unwrap()).unwrap();
        assert_eq!(applied.effect.to_string(), effect, "{update}");
    }
}

#[test]
fn an_effect_cannot_be_far_more_than_a_document() {
    let state =
        parse(&format!(r#"big := "x"{}"#, "; big ++= big".repeat(20))).apply(&Value::empty()).unwrap();
    let copies =
        |count| applied(&parse(&"copy := $doc.big;".repeat(count)), &state).err().map(|it| it.to_string());
    assert_eq!(copies(63), None);
    assert_eq!(copies(64).as_deref(), Some("over the limit on effect_size, which is 67108864"));
}

#[test]
fn keys_within_keys_are_parsed_once_and_read_back() {
    let nested = |depth: usize| format!("{}k{}", "a[".repeat(depth), "]".repeat(depth));
    let written = |depth: usize| format!("{}k{}", "a[".repeat(depth), "] := 1".repeat(depth));
    for source in [nested(199), written(99)] {
        let program = parse(&source);
        assert_eq!(parse(&program.to_string()), program);
        let in_a_block = Value::from_json(&format!("[[[{}]]]", program.tree())).unwrap();
        assert_eq!(Program::from_tree(in_a_block.get("0").get("0").get("0")), Ok(program));
    }
    for source in [nested(200), written(100), nested(100_000), format!("a{}", "[b]".repeat(100_000))] {
        assert_eq!(source.parse::<Program>().unwrap_err().code(), "limit");
    }
}

#[test]
fn a_tree_may_use_no_variable_that_text_may_not() {
    for tree in [r#"["$", "old"]"#, r#"["$", "key"]"#, r#"["map", ["$", "key"], 1]"#] {
        assert_eq!(
            Program::from_tree(&Value::from_json(tree).unwrap()).unwrap_err().code(),
            "syntax",
            "{tree}"
        );
    }
}

#[test]
fn a_name_that_reads_nothing_is_warned_of() {
    let state = Value::from_json(r#"{"cards": {"x": {"n": 1}, "y": {"done": true}}, "limit": 2}"#).unwrap();
    let cases: [(&str, &[&str]); 5] = [
        (
            "title := Hello",
            &[r#"`Hello` reads nothing, since there is no such key; for a string, write `"Hello"`"#],
        ),
        (
            "cards := filter cards using n > limit",
            &[
                "`limit` reads nothing, since here it is a key of each member; for the document's, write `$doc.limit`",
            ],
        ),
        ("cards := filter cards using n > $doc.limit or done", &[]),
        ("require seats.a == null; if type(b) == \"null\" then n += 1", &[]),
        ("a := 1; b := a", &[]),
    ];
    for (update, expected) in cases {
        assert_eq!(parse(update).warnings_on(&state), expected, "{update}");
    }
    let counts = cases.map(|(update, _)| parse(update).warnings().len());
    assert_eq!(counts, [1, 1, 0, 0, 1]);
}

#[test]
fn binding_a_variable_puts_in_only_the_member_that_is_read() {
    let event = Value::from_json(r#"{"at": {"day": 3}, "secret": "s"}"#).unwrap();
    let update = Program::parse_with("a := $event.at.day; b := $event.none.day", &["event"]).unwrap();
    assert_eq!(update.bind(&[("event", event)]).unwrap(), parse("a := 3; b := null"));
}
