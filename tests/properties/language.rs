//! What the vectors do not cover: the words of errors, the limits, and merge patches.

use barql::{Error, PlainWrites, Program, Value};
use laasie_tests::random::{Random, parse};
use laasie_tests::seeds::for_seeds;

fn json(text: &str) -> Value {
    Value::from_json(text).unwrap()
}

#[test]
fn a_syntax_error_gives_its_place_and_its_mend() {
    let Value::Array(cases) = json(include_str!("../syntax-errors.json")) else { panic!("not a list") };
    for case in cases.iter() {
        let Value::String(text) = case.get("program") else { panic!("{case}") };
        assert_eq!(&Value::from(&*text.parse::<Program>().unwrap_err().to_string()), case.get("message"));
    }
}

#[test]
fn a_comment_ends_with_any_kind_of_line_end() {
    for end in ["\n", "\r\n", "\r"] {
        assert_eq!(parse(&format!("a := 1 # first{end}; b := 2")), parse("a := 1; b := 2"));
    }
}

#[test]
fn a_failure_names_its_path() {
    let state = json(r#"{"a": {"p": 1, "q": "x"}, "list": [1], "n": 5}"#);
    let cases = [
        ("a.* += 1", "at a.q: `+` needs a number, but got a string"),
        ("n.x.y := 1", "at n: cannot write a key into a number"),
        (
            "list[0] := 1",
            "at list: an array cannot be changed by index; replace it whole, or use a collection",
        ),
        ("b[\"4A\"] := n / 0", "at b[\"4A\"]: division by zero"),
        ("require n < 3", "`require n < 3` does not hold"),
        ("n", "an update must leave the document a collection, but this one gives a number"),
    ];
    for (program, message) in cases {
        assert_eq!(parse(program).apply(&state).unwrap_err().to_string(), message);
    }
}

#[test]
fn json_keeps_to_the_rules_on_numbers_and_strings() {
    assert_eq!(
        json("[-0, 1e21, 0.000001, 1e-7, 123456789012345680000, 0.10000000000000000001]").to_string(),
        "[0,1e+21,0.000001,1e-7,123456789012345680000,0.1]"
    );
    let refusal = |text| Value::from_json(text).unwrap_err().to_string();
    assert!(
        refusal("{\n \"id\": -9007199254740993}")
            .starts_with("line 2, column 9: 9007199254740993 would be rounded")
    );
    assert!(refusal("[123456789012345678901234567890]").ends_with("send it as a string"));
    assert!(refusal(r#""\ud83d""#).ends_with("a lone surrogate is not Unicode"));
    assert_eq!(json(r#""\"9007199254740993""#), Value::from("\"9007199254740993"));
}

fn limit<T: std::fmt::Debug>(result: Result<T, Error>) -> &'static str {
    match result {
        Err(Error::Limit { name, .. }) => name,
        other => panic!("{other:?}"),
    }
}

#[test]
fn nothing_can_nest_or_grow_without_bound() {
    let run =
        |text: String| text.parse::<Program>().and_then(|program| program.apply(&Value::empty())).map(drop);
    for (open, close) in [
        ("(", ")"),
        ("[", "]"),
        ("-", ""),
        ("not ", ""),
        ("a := ", ""),
        ("", " + a"),
        ("", ".*"),
        ("(", " + a + a)"),
    ] {
        assert_eq!(
            limit(run(format!("x := {}a{}", open.repeat(100_000), close.repeat(100_000)))),
            "program_depth"
        );
    }
    assert_eq!(limit(run("a := id; b := id;".repeat(40))), "document_size");
    assert_eq!(limit(run("a := {a := a};".repeat(100))), "value_depth");
    let wide = "a := [1, 1]; ".to_owned() + &"a ++= a;".repeat(18);
    assert_eq!(limit(run(wide + &"n := sum(a);".repeat(100))), "evaluation_steps");
    assert_eq!(limit(Value::from_json(&"[".repeat(100_000))), "json_depth");
}

#[test]
fn what_was_once_deep_is_not_held_against_a_value() {
    let deepen = "a := {a := a};".repeat(90);
    assert!(parse(&format!("a := 1; {deepen} a.a := 1; {deepen}")).apply(&Value::empty()).is_ok());
}

#[test]
fn the_deepest_program_with_the_deepest_constant_reads_back() {
    let constant = format!("{}{}", "[".repeat(100), "]".repeat(100));
    let program = parse(&format!("{}{constant}{}", "(if a then ".repeat(198), ")".repeat(198)));
    assert_eq!(parse(&program.to_string()), program);
    assert_eq!(
        Program::from_tree(&json(&format!("[[{}]]", program.tree())).get("0").get("0").clone()),
        Ok(program)
    );
}

#[test]
fn a_merge_patch_follows_rfc_7386() {
    let cases = [
        (r#"{"a": 1, "b": 2}"#, r#"{"a": null, "c": [1, null]}"#, r#"{"b": 2, "c": [1, null]}"#),
        (r#"{"a": {"x": 1, "y": 2}}"#, r#"{"a": {"x": null, "z": 3}}"#, r#"{"a": {"y": 2, "z": 3}}"#),
        (r#"{"a": [1], "b": 5}"#, r#"{"a": {"x": 1}, "b": {}}"#, r#"{"a": {"x": 1}, "b": {}}"#),
        ("{}", r#"{"a": {"b": {"c": null}}, "*": 1}"#, r#"{"a": {"b": {}}, "*": 1}"#),
        (r#"{"a": 1}"#, "{}", r#"{"a": 1}"#),
    ];
    for (before, patch, after) in cases {
        assert_eq!(
            Program::merge_patch(patch, &|_| true).unwrap().apply(&json(before)),
            Ok(json(after)),
            "{patch}"
        );
    }
    assert_eq!(Program::merge_patch("[1]", &|_| true).unwrap_err().code(), "type");
}

#[test]
fn the_fuzz_targets_hold_on_their_seeds() {
    for (target, _) in laasie_tests::fuzz::TARGETS {
        let (check, mut rng) = (laasie_tests::fuzz::target(target), fastrand::Rng::with_seed(0));
        (0..if target == "stages" { 50 } else { 500 })
            .for_each(|_| check(&laasie_tests::fuzz::example(target, &mut rng)));
    }
}

#[test]
fn the_short_way_to_read_a_write_agrees_with_the_long_way_or_gives_way() {
    let numerals = [
        "-0",
        "007",
        "1.0",
        "1.50",
        "-.5",
        "0.25",
        "-12",
        "1e3",
        "1e+21",
        "0.0000001",
        "9007199254740993",
        "--1",
    ];
    let mut taken = [0; 2];
    let mut reader = PlainWrites::default();
    for_seeds(60_000, |rng| {
        let mut random = Random::new(rng);
        let operand = if random.one_in(4) { random.pick(&numerals).into() } else { random.json(3) };
        let combiner = random.pick(&[":=", "+=", "~=", "delete"]);
        let written = format!(r#"["{combiner}",["a","é"],{operand}]"#);
        let long_way = |text: &str| Value::from_json(text).and_then(|tree| Program::from_tree(&tree));
        let quoted = long_way(&format!(r#"["{combiner}",[],["quote",{operand}]]"#));
        let trees =
            [quoted, Ok(random.update())].into_iter().flatten().map(|program| program.tree().to_owned());
        for mut text in trees.chain([written]) {
            let is_damaged = random.one_in(3);
            let at = text.floor_char_boundary(random.rng.usize(..text.len()));
            if is_damaged && random.one_in(2) {
                text.remove(at);
            } else if is_damaged {
                text.insert(at, random.pick(&[' ', '0', ',', '"', ']', '\\', '\n', 'z', '-']));
            }
            let Some(program) = reader.read(&text) else { continue };
            let expected = long_way(&text).unwrap_or_else(|error| panic!("{text}: {error}"));
            assert_eq!(
                (&program, program.tree(), program.memory()),
                (&expected, expected.tree(), expected.memory())
            );
            taken[usize::from(is_damaged)] += 1;
        }
    });
    assert!(taken.iter().all(|count| *count > 500), "{taken:?}");
}
