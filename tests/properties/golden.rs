//! Compactor cases as scripts in `tests/golden`: a log in, the rewritten log and its reasons out.
//!
//! A blank line ends a case. In a case, `> update` sequences an entry, `state`, `protect` and
//! `resolve` set the scene, and `compact` compacts all that is there. The indented lines after it are
//! what it must give; `LAASIE_BLESS=1` writes them. Each plan is also replayed from every timestamp.

use std::fmt::Write;

use barql::Value;
use compactor::{Entry, Plan, Rewrite, Time, Timestamp, Timestamps, Window, plan, replay};
use laasie_tests::random::parse;

#[test]
fn golden_scripts() {
    for name in ["delete", "compose", "resolve", "text", "traps"] {
        let path = format!("{}/golden/{name}.txt", env!("CARGO_MANIFEST_DIR"));
        let script = std::fs::read_to_string(&path).unwrap();
        let given: Vec<String> = script.split("\n\n").map(run).collect();
        if std::env::var_os("LAASIE_BLESS").is_some() {
            std::fs::write(&path, given.join("\n")).unwrap();
            continue;
        }
        for (given, expected) in given.iter().zip(script.split("\n\n")) {
            assert!(
                given.trim() == expected.trim(),
                "in {name}.txt, expected\n{expected}\n\nbut got\n{given}"
            );
        }
    }
}

fn run(case: &str) -> String {
    let (mut output, mut states, mut log) = (String::new(), vec![Value::empty()], Vec::new());
    let (mut taken, mut holes, mut protected) =
        (Timestamp::ZERO, Timestamps::default(), Timestamps::default());
    let mut resolve = false;
    for line in case.lines().filter(|line| !line.starts_with("  ")) {
        writeln!(output, "{line}").unwrap();
        match line.split_once(' ').unwrap_or((line, "")) {
            ("#", _) => {}
            ("state", program) => states = vec![parse(program).evaluate(&Value::empty()).unwrap()],
            ("resolve", _) => resolve = true,
            ("protect", list) => {
                protected =
                    list.split(' ').map(|t| Timestamp(t.parse().unwrap())).map(|t| t..t.next()).collect()
            }
            (">", text) => {
                let (timestamp, update) = (Timestamp(states.len() as u64), parse(text));
                states.push(
                    update.apply(states.last().unwrap()).unwrap_or_else(|error| panic!("{text}: {error}")),
                );
                log.push(Entry { written: None, timestamp, time: Time(0), author: "".into(), update });
            }
            ("compact", _) => {
                let (start, state) = (Timestamp::ZERO, states[0].clone());
                let window = Window {
                    start,
                    state,
                    entries: &log,
                    taken,
                    holes: &holes,
                    protected: &protected,
                    resolve,
                };
                let plan = plan(&window).unwrap_or_else(|error| panic!("{error} in\n{case}"));
                for t in (0..states.len() as u64).map(Timestamp).filter(|&t| !plan.holes.contains(t)) {
                    let replayed =
                        replay(states[t.0 as usize].clone(), plan.entries.iter().filter(|e| e.timestamp > t));
                    assert_eq!(replayed.ok().as_ref(), states.last(), "from {t} in\n{case}");
                }
                describe(&plan, &mut output).unwrap();
                (log, holes, taken) = (plan.entries, plan.holes, Timestamp(states.len() as u64 - 1));
            }
            _ => panic!("no such command: {line}"),
        }
    }
    output
}

fn describe(plan: &Plan, output: &mut String) -> std::fmt::Result {
    for entry in &plan.entries {
        writeln!(output, "  {} {}", entry.timestamp, entry.update)?;
    }
    for Rewrite { rule, entry, target, other, query } in &plan.rewrites {
        let chosen =
            other.zip(*query).map_or(String::new(), |(other, query)| format!(", for {other}, by {query}"));
        writeln!(output, "  - {rule:?} {target} in {entry}{chosen}")?;
    }
    plan.holes.ranges().try_for_each(|hole| writeln!(output, "  - Hole [{}, {})", hole.start, hole.end))
}
