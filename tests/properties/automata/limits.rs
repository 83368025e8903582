//! No program, event or saved state makes a machine panic, or takes it past its limits.

use automata::Language::{Daut, EventScript};
use automata::{Event, Machine, Program, limits};
use laasie_tests::seeds::for_seeds;
use serde_json::json;

use super::{Running, error_of};

#[test]
fn a_program_that_is_too_large_is_refused_when_it_is_loaded() {
    let deep =
        |open: &str, inner: &str, close: &str| format!("{}{inner}{}", open.repeat(5000), close.repeat(5000));
    let doubling: String = (1..30).map(|n| format!("type T{n} = {{T{0} a; T{0} b;}} ", n - 1)).collect();
    let programs = [
        ("in {} A, {} B .* A() .{20}".into(), "too large"),
        (format!("in {{}} A A(){{{}}}", limits::STATES), "over 10000 states"),
        ("in {} A ((A(){1000}){1000}){1000}".into(), "over 100000 parts"),
        ("in {} A (A()?){9000}".into(), "too many paths"),
        (format!("in {{}} A {}", deep("(", "A()", ")")), "nested more than"),
        (format!("in {{}} A {}", deep("", "A()", "?")), "nested more than"),
        (format!("{{ x = {}; }}", deep("", "1", " + 1")), "nested more than"),
        (format!("{{ x = {}; }}", deep("-", "1", "")), "nested more than"),
        (format!("type T0 = long {doubling} {{}}"), "at most 256 parts"),
        (" ".repeat(limits::SOURCE_BYTES + 1), "at most 256 KiB"),
    ];
    for (source, expected) in programs {
        let error = error_of(EventScript, &source);
        assert!(error.contains(expected), "{expected}: {error}");
    }
    assert!(Program::load(EventScript, &format!("in {{}} A A(){{{}}}", limits::STATES - 1)).is_ok());
    assert!(
        error_of(Daut, &format!("monitor M {{ {} }}", deep("a -> {", "", "}"))).contains("nested more than")
    );
}

#[test]
fn actions_that_take_too_long_are_cut_short_and_the_run_goes_on() {
    let greedy = [
        "for (i: 0, 9223372036854775807) { }",
        "a = new long[1000000000000];",
        r#"s = "x"; for (i: 0, 100) s = s + s;"#,
        "for (i: 0, 100000) !>O({});",
    ];
    for actions in greedy {
        let running =
            Running::of(EventScript, &format!("in {{}} A out {{}} O {{ {actions} }} A() {{ !>O({{}}); }}"));
        assert!(running.out.len() <= limits::OUTPUTS + 2);
        assert!(running.out.iter().any(|event| event.value["code"] == 7), "{actions}");
        assert!(running.machine.memory() <= limits::MEMORY);
    }
    let mut running = Running::of(EventScript, "in {} A out {} O ( elapse[0 sec]() | A() { !>O({}); } )*");
    running.take(5, "A", json!(null));
    assert_eq!(running.outputs(), json!([[0, "$error", 7], [5, "O", {}]]));
}

#[test]
fn live_groups_and_states_stop_at_their_limit_and_say_so() {
    let trigger = Running::of(EventScript, "in long A group(A) A() elapse[1 day]()");
    let monitor = Running::of(Daut, "monitor M { A(n) :: n > 0 -> S(n)  S(n) }");
    for mut running in [trigger, monitor] {
        for n in 0..=limits::LIVE {
            assert_eq!(running.out, []);
            running.take(0, "A", json!(n));
        }
        running.restart();
        assert_eq!(running.machine.live(), limits::LIVE);
        assert!(running.out[0].value["message"].as_str().unwrap().contains("at most 100000 live"));
    }
}

#[test]
fn saving_costs_what_has_changed() {
    let mut running = Running::of(EventScript, "in long A group(A) A()+ elapse[1 day]()");
    for n in 0..5000 {
        running.take(0, "A", json!(n));
    }
    running.restart();
    running.take(1, "A", json!(2500));
    assert_eq!(running.machine.save().len(), 2);
}

#[test]
fn a_damaged_program_or_state_is_refused_or_runs() {
    let trigger = "type P = {long n; string[] s;}  in P A group(A.n) case { A.n % 2 == 0 ? B : C }  out P O
        { k = new P[2]; } ( ( B(p) { k[0] = p; } & . ){1,2} | C(p) arrive[.:(p.n):00](t) { !>O(k[minute(t)]); } )+ - C()";
    let monitor = "monitor M { A(x) :: !S(x, _) -> S(x, 1), hot { A(x) -> error }  always S(x, n) { A(_) -> if (n < 3) then S(x, n + 1) else ok } }";
    let mut counts = [0; 2];
    for_seeds(3000, |rng| {
        let (language, source) = if rng.bool() { (EventScript, trigger) } else { (Daut, monitor) };
        let damages_the_program = rng.bool();
        let damage = |rng: &mut fastrand::Rng, text: &str| {
            let mut text = text.as_bytes().to_vec();
            let [at, from] = [(); 2].map(|()| rng.usize(..text.len()));
            text[at] = if rng.bool() { text[from] } else { rng.u8(b'0'..=b'9') };
            String::from_utf8(text).unwrap()
        };
        let source = if damages_the_program { damage(rng, source) } else { source.into() };
        let Ok(program) = Program::load(language, &source) else { return assert!(damages_the_program) };
        let event =
            |n: i64| Event { time: 30_000 * n, name: "A".into(), value: json!({"n": n % 4, "s": ["x"]}) };
        let mut running = Running::start(program, 0);
        for n in 0..4 {
            running.machine.take(&event(n), &mut running.out);
        }
        running.restart();
        let pages = running
            .pages
            .iter()
            .map(|(number, text)| (*number, if *number > 0 { damage(rng, text) } else { text.clone() }));
        let Some(mut machine) = Machine::restore(&running.program, pages) else { return };
        counts[usize::from(damages_the_program)] += 1;
        for n in 4..12 {
            machine.take(&event(n), &mut running.out);
        }
    });
    assert!(counts.iter().all(|count| *count > 20), "{counts:?}");
}
