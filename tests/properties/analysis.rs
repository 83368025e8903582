use barql::{PointUpdate, Program, Value, in_sequence};
use laasie_tests::random::{Random, bound, parse};
use laasie_tests::seeds::for_seeds;

/// Each reads `input`, and they are written in order.
fn in_parallel(updates: &[PointUpdate], input: &Value) -> Result<Value, barql::Error> {
    updates.iter().try_fold(input.clone(), |state, update| match update.operand(input)? {
        Some(operand) => update.write(state, &operand),
        None => Ok(state),
    })
}

#[test]
fn point_updates_obey_the_law() {
    let (mut held, mut sequenced) = (0, 0);
    for_seeds(60_000, |rng| {
        let mut random = Random::new(rng).sometimes_extended();
        let program = bound(&random.update());
        if program.to_string().contains("$doc") {
            return;
        }
        let updates = program.incrementalize();
        let shown: Vec<String> = updates.iter().map(ToString::to_string).collect();
        let sequence =
            in_sequence(updates.clone()).map(|sequence| Program::from_sequence(&sequence).unwrap());
        for _ in 0..4 {
            let input = random.document();
            let Ok(expected) = program.evaluate(&input) else { continue };
            assert_eq!(
                in_parallel(&updates, &input).as_ref(),
                Ok(&expected),
                "{program} as {shown:?} on {input}"
            );
            held += 1;
            if let Some(sequence) = &sequence {
                assert_eq!(sequence.evaluate(&input), Ok(expected), "{program} as {sequence} on {input}");
                sequenced += 1;
            }
        }
    });
    assert!(held > 50_000 && sequenced > 40_000, "too few programs ran: {held}, {sequenced}");
}

#[test]
fn an_operand_depends_on_its_read_set_alone() {
    for_seeds(20_000, |rng| {
        let mut random = Random::new(rng);
        let (program, input, other) = (random.update(), random.document(), random.document());
        for update in program.incrementalize() {
            let reads = update.computed_from();
            if reads.iter().all(|path| input.at(path.stem()) == other.at(path.stem())) {
                assert_eq!(update.operand(&input), update.operand(&other), "{update} on {input} and {other}");
            }
        }
    });
}

#[test]
fn spellings_of_one_change_come_out_alike() {
    let cases: &[(&str, &[&str])] = &[
        ("id << {A := id.A + 1}", &["A += 1"]),
        ("A := 1 + A", &["A += 1"]),
        ("A -= 2", &["A += -2"]),
        ("a.* -= b", &["a.* -= b"]),
        ("id << {A := (id.A << {B := 2})}", &["A.B := 2"]),
        ("a := map a using id + 1", &["a.* += 1"]),
        ("map id using (id << {C := id.C + 1})", &["id.*.C += 1"]),
        ("if c then a.b := 1", &["if c then a.b := 1"]),
        ("require n > 0; delete a.b", &["delete a.b"]),
        ("a := 1; b := a + 1", &["a := 1", "b := 2"]),
        ("a := b; c := a.x", &["a := b", "c := b.x"]),
        ("n += 1; n *= 2", &["n := (n + 1) * 2"]),
        ("x := {a := p, b := q}.a", &["x := p"]),
        // A whole path does not go through a shallow merge.
        ("x := ({A := {B := p}} << {A := {C := q}}).A.B", &["x := null"]),
        // A merge keeps the left side when the right is null.
        ("id << {A := B}", &["if B != null then A := B"]),
    ];
    for (program, expected) in cases {
        let updates: Vec<String> = parse(program).incrementalize().iter().map(ToString::to_string).collect();
        assert_eq!(updates, *expected, "{program}");
    }
}

#[test]
fn a_swap_has_no_sequence_and_a_shift_is_reordered() {
    assert_eq!(in_sequence(parse("id << {a := b + 0, b := a + 0}").incrementalize()), None);
    let shift = in_sequence(parse("id << {a := 1, b := a + 0}").incrementalize()).unwrap();
    assert_eq!(Program::from_sequence(&shift).unwrap().to_string(), "b := a + 0; a := 1");
}

#[test]
fn past_its_budget_the_analysis_gives_one_write_of_the_root_that_reads_everything() {
    let doubling = parse(&"a := a + b * a; b := a * b - b;".repeat(40));
    let [update] = &doubling.incrementalize()[..] else { panic!("not one point update") };
    assert_eq!((update.target().to_string(), update.combiner().spelling()), ("id".to_owned(), ":="));
    assert_eq!(update.reads().iter().map(ToString::to_string).collect::<Vec<_>>(), ["id"]);
    let input = Value::from_json(r#"{"a": 0, "b": 1}"#).unwrap();
    assert_eq!(update.operand(&input), doubling.evaluate(&input).map(Some));
}

#[test]
fn a_large_batch_stays_within_the_budget() {
    let batch = parse(&(0..10_000).map(|n| format!("cells.{n} += 1;")).collect::<String>());
    assert_eq!(in_sequence(batch.incrementalize()).map(|sequence| sequence.len()), Some(10_000));
}
