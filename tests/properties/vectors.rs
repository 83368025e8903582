use barql::{Error, Program, Value};
use laasie_tests::random::{Random, parse};
use laasie_tests::seeds::for_seeds;

#[test]
fn every_vector_passes() {
    let Ok(Value::Array(cases)) = Value::from_json(include_str!("../vectors.json")) else {
        panic!("not a list")
    };
    assert!(cases.len() > 300);
    for case in cases.iter() {
        let (Value::String(text), input) = (case.get("program"), case.get("input")) else { panic!("{case}") };
        let result = text.parse().and_then(|program: Program| match case.get("replay") {
            Value::Boolean(true) => program.replay(input.clone()),
            _ => program.evaluate(input),
        });
        match result {
            Ok(output) => {
                assert_eq!((&output, case.get("error")), (case.get("output"), &Value::Null), "{text}")
            }
            Err(error) => assert_eq!(&Value::from(error.code()), case.get("error"), "{text}: {error}"),
        }
    }
}

#[test]
fn text_and_tree_round_trip() {
    for_seeds(20_000, |rng| {
        let mut random = Random::new(rng);
        let program = parse(&if random.one_in(2) { random.value(4) } else { random.update_text(3) });
        assert_eq!(parse(&program.to_string()), program, "{program}");
        let decoded: Result<Program, Error> =
            Value::from_json(&program.to_tree()).and_then(|t| Program::from_tree(&t));
        assert_eq!(decoded.as_ref(), Ok(&program), "{program}");
    });
}

#[test]
fn a_value_knows_its_size_and_reads_back_from_json() {
    for_seeds(5000, |rng| {
        let mut random = Random::new(rng);
        let Ok(state) = random.update().apply(&random.document()) else { return };
        let read_back = Value::from_json(&state.to_string()).unwrap();
        assert_eq!((&read_back, read_back.size()), (&state, state.size()));
    });
}
