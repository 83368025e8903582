//! What the model of triggers leaves out: values, types, the calendar, errors and warnings.

use automata::{Language::EventScript, Program};
use serde_json::{Value as Json, json};

use super::{Running, error_of};

const HOUR: i64 = 3_600_000;
const DAY: i64 = 24 * HOUR;

/// The outputs of one block of actions, which may emit a value of this type.
fn after(of: &str, actions: &str) -> Json {
    let outputs = Running::of(EventScript, &format!("out {of} O {{ {actions} }}")).outputs();
    outputs
        .as_array()
        .unwrap()
        .iter()
        .map(|it| if it[1] == "O" { it[2].clone() } else { json!({"error": it[2]}) })
        .collect()
}

#[test]
fn expressions_have_the_values_that_they_have_in_java() {
    assert_eq!(
        after("long", "!>O(7 / 2); !>O(-7 % 2); !>O(1 + 2 * 3 - 4); !>O(long(-2.9));"),
        json!([3, -1, 3, -2])
    );
    assert_eq!(after("long", "!>O(9223372036854775807 + 1); !>O(max(1, abs(-4)));"), json!([i64::MIN, 4]));
    assert_eq!(after("double", "!>O(7 / 2.0); !>O(true ? 1 : 2.5); !>O(1.0 / 0);"), json!([3.5, 1.0, null]));
    assert_eq!(
        after("boolean", r#"!>O(!true == false); !>O("a" < "b" && 1 <= 1.0); !>O(true || 1 / 0 == 0);"#),
        json!([true, true, true])
    );
    assert_eq!(
        after("string", r#"!>O("é" + string("é!".length)); !>O(string(now()));"#),
        json!(["é2", "1970-01-01T00:00:00.000Z"])
    );
    let fields = "t = daysAfter(59, minutesAfter(61, now())); !>O(month(t)); !>O(day(t)); !>O(hour(t)); !>O(dayOfWeek(t));";
    assert_eq!(after("long", fields), json!([3, 1, 1, 7]));
    assert_eq!(
        after("long", "for (i: 1, 3) i == 2 ? !>O(0); : i > 2 ? { !>O(i); !>O(i); }"),
        json!([0, 3, 3])
    );
}

#[test]
fn an_error_in_an_expression_is_emitted_and_a_default_is_used() {
    assert_eq!(after("long", "!>O(1 / 0 + 5);"), json!([{"error": 4}, 5]));
    assert_eq!(after("string", r#"!>O(unset + "!");"#), json!([{"error": 3}, "!"]));
    assert_eq!(
        after("long", "a = new long[1]; a[1] = 2; !>O(a[-1]); !>O(a[0]);"),
        json!([{"error": 5}, {"error": 5}, 0, {"error": 3}, 0])
    );
    assert_eq!(after("long[]", "a = new long[2]; a[1] = 2; !>O(a);"), json!([{"error": 3}, [0, 2]]));
}

#[test]
fn two_names_for_one_structure_stay_so_through_collections_and_restarts() {
    let source = "type Cart = {string[] items; long total;}
        in Cart Open, long Add  out Cart Now
        Open(cart) { same = cart; holder = {inner: cart}; }
        ( Add(n) { litter = new long[50]; same.total = holder.inner.total + n; !>Now(cart); } )*";
    let mut running = Running::of(EventScript, source);
    running.take(0, "Open", json!({"items": ["tea"], "total": 0, "other": true}));
    for round in 1..100 {
        running.take(0, "Add", json!(2));
        assert_eq!(running.outputs(), json!([[0, "Now", {"items": ["tea"], "total": 2 * round}]]));
        assert!(running.machine.memory() < 5000);
        running.restart();
    }
}

#[test]
fn an_event_is_classified_by_its_value_and_left_out_if_that_does_not_fit() {
    let source =
        "in {long n; time at;} Bid case { Bid.n > 9 ? Large : Bid.n > 0 ? Small : Void }  out time At, {} Any
        ( Large(b) { !>At(b.at); } | Bid() { !>Any({}); } )*";
    let mut running = Running::of(EventScript, source);
    running.take(1, "Bid", json!({"n": 10.0, "at": "1970-01-01T00:00:01Z"}));
    running.take(2, "Bid", json!({"n": 0, "at": 0}));
    running.take(3, "Bid", json!({"n": 1.5, "at": 0}));
    running.take(4, "Large", json!({"n": 10, "at": 0}));
    let expected =
        json!([[1, "At", 1000], [1, "Any", {}], [2, "Any", {}], [3, "$error", 6], [4, "$error", 1]]);
    assert_eq!(running.outputs(), expected);
}

#[test]
fn the_end_of_one_round_of_a_repetition_acts_before_the_start_of_the_next() {
    let source = "in long Sale  out long Total  ( { total = 0; } ( Sale(n) { total = total + n; } ){2} { !>Total(total); } )*";
    let mut running = Running::of(EventScript, source);
    for n in 1..=4 {
        running.take(0, "Sale", json!(n));
    }
    assert_eq!(running.outputs(), json!([[0, "Total", 3], [0, "Total", 7]]));
}

#[test]
fn arrive_finds_the_next_time_that_fits() {
    let first_three = |pattern: &str| {
        let mut running =
            Running::of(EventScript, &format!("out time At ( arrive[{pattern}](t) {{ !>At(t); }} ){{0,3}}"));
        running.advance(100_000 * DAY);
        running.out.iter().map(|event| event.value.as_i64().unwrap_or(-1)).collect::<Vec<_>>()
    };
    assert_eq!(first_three("9:30"), [0, 1, 2].map(|day| day * DAY + 9 * HOUR + HOUR / 2));
    assert_eq!(first_three(".:00:00"), [HOUR, 2 * HOUR, 3 * HOUR]);
    assert_eq!(first_three(".:.:."), [1000, 2000, 3000]);
    assert_eq!(first_three("(90 / 60):(90 % 60):."), [0, 1000, 2000].map(|it| HOUR + HOUR / 2 + it));
    assert_eq!(first_three(".-.-31"), [30 * DAY, 89 * DAY, 150 * DAY]);
    assert_eq!(first_three(".-02-29 12:00"), [789, 2250, 3711].map(|day| day * DAY + 12 * HOUR));
    assert_eq!(first_three("2001-09-09 01:46:40"), [1_000_000_000_000]);
    assert_eq!(first_three("1969-12-31"), [0; 0]);
    assert_eq!(first_three("(20 + 5):00"), [-1]);
    assert_eq!(first_three("(time(-5))"), [0, 0, 0]);
    assert_eq!(first_three("microsecondsAfter(1500, now())"), [2, 4, 6]);
}

#[test]
fn only_layout_and_the_waits_of_timers_leave_the_essence_as_it_is() {
    let first = "in long[] A  A(x) elapse[x[0] + 10 minutes]() { x[1] = 5; } arrive[9:00]()";
    let essence = |from: &str, to: &str| {
        Program::load(EventScript, &first.replace(from, to)).unwrap().essence().to_owned()
    };
    for (from, to) in [("  ", " // One.\n"), ("10 minutes", "2 days"), ("9:00", "17:30")] {
        assert_eq!(essence(from, to), essence(from, from), "{to}");
    }
    for (from, to) in [("x[0]", "x[2]"), ("x[1]", "x[2]"), ("= 5", "= 6"), ("+", "*"), ("9:", ".:")] {
        assert_ne!(essence(from, to), essence(from, from), "{to}");
    }
}

#[test]
fn a_mistake_is_pointed_at() {
    let mistakes = [
        ("in {} A\nA() B()", "line 2, column 5: no `in` declares `B`"),
        ("in {} A\n( A() ", "line 2, column 7: expected `)`, but found the end of the program"),
        (
            "in long A\nA(x) { x = 1.5; }",
            "line 2, column 8: `x` is a `long`, and cannot take a `double`; `long(…)` converts it",
        ),
        ("out double O\n{ !>O(1); }", "line 2, column 7: expected a `double`, but this is a `long`"),
        ("out long O\n{ x = y; !>O(1); y = x; }", "line 2, column 7: nothing gives `y` a value"),
        ("in {long n;} A\nA(a) { x = a.m; }", "line 2, column 14: a `{long n;}` has no field `m`"),
        ("in long A group(A), long B\nA()", "line 1, column 26: `B` and `A` must both have a `group`"),
        ("in long A case { B > 1 ? X : Y }\nA()", "line 1, column 18: there is no `B` here"),
        (
            "in {} A out {} O\n( A()* { !>O({}); } )*",
            "line 2, column 22: this could repeat its actions for ever",
        ),
        ("in {} A\nA() { } *", "line 2, column 9: actions cannot be repeated alone"),
        ("in {} A\nA(){3,2}", "line 2, column 4: the smaller count comes first"),
        ("in {} A\nA() - .", "line 2, column 1: no sequence of events matches"),
        ("arrive[24:00]()", "line 1, column 8: there is no hour 24"),
        ("elapse[1 week]()", "line 1, column 10: expected days, hours"),
        ("{ n = 0; n += 1; }", "line 1, column 10: there is no `+=`"),
        ("{ long n = 0; }", "line 1, column 3: variables are not declared"),
        ("out long O { emit O(1); }", "line 1, column 14: to emit an event"),
        ("{ true ? n = 1 : n = 2; }", "line 1, column 16: an action ends with `;` even before"),
        (
            "{ s = \"a\" + 1; }",
            "line 1, column 11: one side of this is a `string`, and the other a `long`; `string(…)`",
        ),
        ("{ s = 'a'; }", "line 1, column 7: a string is written in double quotes"),
        ("in {id: string} A", "line 1, column 5: a field's type comes first"),
        ("in object A\nA()", "line 1, column 4: there is no `object`"),
        ("function long f(): \"f\"", "line 1, column 1: there are no external functions"),
        ("/* é */ \r\n\t\"é", "line 2, column 2: this string does not end"),
    ];
    for (source, expected) in mistakes {
        let error = error_of(EventScript, source);
        assert!(error.starts_with(expected), "{source}\n{error}");
    }
}

#[test]
fn what_is_probably_not_meant_is_warned_of() {
    let cases: [(&str, &[&str]); 9] = [
        ("( A(x) { for (i: 1, 2) !>O(x); } | . - A() )*", &[]),
        ("A(x) { x > 0 ? y = 1; : y = 2; } B() { !>O(y); }", &[]),
        (
            "A(count) { !>O(cuont); }",
            &["column 3: `count` is set, but never read", "column 16: `cuont` may be read"],
        ),
        ("( A(x) | B() ) { !>O(x); }", &["column 22: `x` may be read here before it has been set"]),
        ("A(x) { x > 0 ? y = 1; } elapse[y seconds]()", &["column 32: `y` may be read"]),
        (
            "A()* A() B()",
            &["column 6: this is ambiguous: an event can match both here and at line 2, column 1"],
        ),
        ("elapse[1 sec]() | arrive[9:00]()", &["column 19: this timer may be due at the same time"]),
        ("A() & ( A() | B() )", &["column 15: no event can ever match here"]),
        ("A()+ elapse[1 sec]()", &[]),
    ];
    let warnings = |source: &str| Program::load(EventScript, source).unwrap().warnings().to_vec();
    for (pattern, expected) in cases {
        let found = warnings(&format!("in long A, {{}} B out long O\n{pattern}"));
        assert_eq!(found.len(), expected.len(), "{pattern}\n{found:?}");
        for (found, expected) in found.iter().zip(expected) {
            assert!(found.to_string().starts_with(&format!("line 2, {expected}")), "{pattern}\n{found}");
        }
    }
    assert!(warnings("in long A group(A) A()*")[0].message.contains("may never end"));
    assert_eq!(warnings("in long A group(A) A()+ elapse[1 sec]()"), []);
}
