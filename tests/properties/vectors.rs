use barql::{Error, Meter, Program, Value};
use laasie_tests::random::{Random, parse, variables};
use laasie_tests::seeds::for_seeds;

#[test]
fn every_vector_passes() {
    let lists = [include_str!("../vectors.json"), include_str!("../text-vectors.json")].map(|json| {
        let Ok(Value::Array(cases)) = Value::from_json(json) else { panic!("not a list") };
        cases
    });
    for case in lists.iter().flat_map(|cases| cases.iter()) {
        let (Value::String(text), input) = (case.get("program"), case.get("input")) else { panic!("{case}") };
        let result = text.parse().and_then(|program: Program| match case.get("replay") {
            Value::Boolean(true) => program.replay(input.clone()),
            _ => program.evaluate_with(input, &variables(), &mut Meter::default()),
        });
        match result {
            Ok(output) => {
                let expected = (case.get("output").to_string(), &Value::Null);
                assert_eq!((output.to_string(), case.get("error")), expected, "{text}");
                assert!(
                    case.get("tree").is_null() || output.to_tree() == case.get("tree").to_string(),
                    "{text}"
                );
            }
            Err(error) => assert_eq!(&Value::from(error.code()), case.get("error"), "{text}: {error}"),
        }
    }
}

#[test]
fn text_and_tree_round_trip() {
    for_seeds(20_000, |rng| {
        let mut random = Random::new(rng).sometimes_extended();
        let program = parse(&if random.one_in(2) { random.value(4) } else { random.update_text(3) });
        assert_eq!(parse(&program.to_string()), program, "{program}");
        let decoded: Result<Program, Error> =
            Value::from_json(program.tree()).and_then(|t| Program::from_tree(&t));
        assert_eq!(decoded.as_ref(), Ok(&program), "{program}");
    });
}

#[test]
fn a_value_knows_its_size_and_reads_back_from_its_tree() {
    for_seeds(5000, |rng| {
        let mut random = Random::new(rng);
        let Ok(state) = random.update().apply(&random.document()) else { return };
        let read_back = Value::from_tree(&Value::from_json(&state.to_tree()).unwrap()).unwrap();
        assert_eq!((&read_back, read_back.size()), (&state, state.size()));
    });
}
