//! What the model of monitors leaves out: values of other kinds, several monitors, and errors.

use automata::Language::Daut;
use serde_json::{Value as Json, json};

use super::{Running, error_of};

fn messages(source: &str, events: &[(&str, Json)]) -> Vec<String> {
    let mut running = Running::of(Daut, source);
    for (name, arguments) in events {
        running.take(0, name, arguments.clone());
        running.restart();
    }
    running.out.extend(running.machine.unfinished());
    running.out.iter().map(|event| event.value["message"].as_str().unwrap().into()).collect()
}

#[test]
fn values_are_equal_if_their_json_is() {
    let source =
        "monitor Once { init always Any { saw(x) :: Seen(x) -> error  saw(x) -> Seen(x) }  Seen(x) }";
    let distinct = [json!(1), json!("1"), json!(0.5), json!(null), json!(true), json!([1]), json!({"a": 1})];
    let mut events: Vec<_> = distinct.map(|value| ("saw", json!([value]))).into();
    assert_eq!(messages(source, &events), [""; 0]);
    events.extend([
        ("saw", json!([1.0])),
        ("saw", json!([{"a": 1}])),
        ("saw", json!("1")),
        ("saw", json!([1, 1])),
    ]);
    let expected =
        ["1", r#"{"a":1}"#, r#""1""#].map(|it| format!("on saw({it}), Any goes to `error` at line 1"));
    assert_eq!(messages(source, &events), expected);
}

#[test]
fn monitors_share_their_events_and_nothing_else() {
    let source = r#"
        monitor Budget { init Open { grant(n) -> Left(n) }
          Left(n) { spend(k) -> if (¬ k ≤ n) then error else Left(n - k) } }
        monitor Receipts { spend(k) :: k / 2 = 1.5 -> Left("receipt " + "due")  hot Left(what) }"#;
    let events =
        [("grant", json!([5])), ("spend", json!([3])), ("other", json!([])), ("spend", json!([2.5]))];
    let expected = [
        "on spend(2.5), Left(2) goes to `error` at line 3",
        r#"Left("receipt due") is hot, and was never left"#,
    ];
    assert_eq!(messages(source, &events), expected);
}

#[test]
fn a_condition_that_has_no_value_is_a_violation() {
    let found = messages("monitor M { e(x) :: x > 1 -> ok }", &[("e", json!(["two"]))]);
    assert_eq!(found, [r#"on e("two"), start fails at line 1: "two" > 1 has no value"#]);
}

#[test]
fn a_mistake_is_pointed_at() {
    let mistakes = [
        ("", "line 1, column 1: expected `monitor`"),
        ("monitor M {\n a(x) -> Held(x) }", "line 2, column 10: there is no state `Held`"),
        ("monitor M {\n a(x) -> S(x, x)  S(x) }", "line 2, column 10: `S` takes 1 argument, not 2"),
        ("monitor M {\n a(x) :: y > 1 -> ok }", "line 2, column 10: there is no variable or state `y`"),
        ("monitor M {\n a(x + 1) -> ok }", "line 2, column 6: a pattern takes only names"),
        ("monitor M {\n a(x) -> S(_)  S(x) }", "line 2, column 12: `_` belongs in a pattern"),
        ("monitor M {\n init S(x) }", "line 2, column 7: an `init` state cannot have parameters"),
        ("monitor M { S { }\n a() -> ok }", "line 2, column 2: a transition belongs inside a state"),
        ("monitor M { S { a() }\n}", "line 1, column 21: expected `->`, but found `}`"),
        ("monitor M { a() => ok }", "line 1, column 17: a transition's arrow is `->`"),
        ("monitor M { a() -> error(\"bad\") }", "line 1, column 25: `error` takes no arguments"),
        ("monitor M { S S }", "line 1, column 15: `S` has a meaning already"),
        ("monitor M { a() -> hot { b() -> ok }", "line 1, column 37: expected a state, a transition or `}`"),
    ];
    for (source, expected) in mistakes {
        let error = error_of(Daut, source);
        assert!(error.starts_with(expected), "{source}\n{error}");
    }
}
