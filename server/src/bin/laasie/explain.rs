//! `laasie explain`

use std::collections::BTreeSet;

use barql::{Path, Program};
use sparql::Verdict;

use crate::eval::{read_input, variables};
use crate::report::{Failure, parse, say};

pub fn explain(input: Option<&std::path::Path>, first: &str, second: Option<&str>) -> Result<(), Failure> {
    let first = parse(first)?;
    let second = second.map(parse).transpose()?;
    let document = input.map(read_input).transpose()?;
    for program in [&first].into_iter().chain(&second) {
        let warnings = match &document {
            Some(document) => program.bind(&variables("you"))?.warnings_on(document),
            None => program.warnings(),
        };
        for warning in warnings {
            eprintln!("warning: {warning}");
        }
    }
    let Some(second) = second else {
        describe("", &first);
        return Ok(());
    };
    describe("first: ", &first);
    describe("\nsecond: ", &second);
    say("");
    let verdicts = [
        ("they commute", sparql::commute(&first, &second)),
        ("the second subsumes the first", sparql::subsumes(&second, &first)),
        ("the first subsumes the second", sparql::subsumes(&first, &second)),
    ];
    let grounds = [
        "neither writes where the other writes or reads",
        "it overwrites all that the other writes, and reads none of it",
    ];
    for (index, (claim, verdict)) in verdicts.into_iter().enumerate() {
        let (answer, reasons) = match verdict.map_err(|error| Failure::new("internal", error))? {
            Verdict::Yes => ("yes", vec![grounds[index.min(1)].to_owned()]),
            Verdict::OnIntegers(paths) => (
                "yes, on safe integers",
                paths.iter().map(|path| format!("both add to {path}, or both multiply it")).collect(),
            ),
            Verdict::No(reasons) => ("no", reasons),
        };
        say(format_args!("{claim}: {answer}"));
        for reason in reasons.iter() {
            say(format_args!("  {reason}"));
        }
    }
    Ok(())
}

fn describe(label: &str, program: &Program) {
    say(format_args!("{label}{program}"));
    if program.is_extended() {
        say(format_args!(
            "  it may write {}, and reads {}",
            list(&program.written()),
            list(&program.reads())
        ));
        return say("  it has extended forms, so its point updates are those of its effect, when it runs");
    }
    let updates = program.incrementalize();
    for (index, update) in updates.iter().enumerate() {
        say(format_args!("  {}. {update}", index + 1));
        let target = update.target();
        let combiner = update.combiner().spelling();
        say(format_args!("     target {target}, combiner {combiner}, reads {}", list(&update.reads())));
    }
    if updates.is_empty() {
        say("  it writes nothing");
    }
    if !program.required().is_empty() {
        say(format_args!("  its preconditions read {}", list(&program.required())));
    }
    if barql::in_sequence(updates).is_none() {
        say("  each point update reads the same input, and no order lets them run one after another");
    }
}

fn list(paths: &BTreeSet<Path>) -> String {
    if paths.is_empty() {
        "nothing".into()
    } else {
        paths.iter().map(Path::to_string).collect::<Vec<_>>().join(", ")
    }
}
