//! Prints what Rust makes of seeded random programs, a JSON line each, for TypeScript to agree with.

use barql::{Error, Program, Value};
use laasie_tests::random::{Random, bound, parse};
use serde_json::json;

fn main() {
    let count = std::env::args().nth(1).and_then(|count| count.parse().ok()).expect("usage: cases COUNT");
    for seed in 0..count {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut random = Random::new(&mut rng).sometimes_extended();
        let mut text = if random.one_in(3) { random.value(3) } else { random.update_text(2) };
        let mut input = random.document();
        if random.one_in(8) {
            for _ in 0..random.rng.usize(..20) {
                let edit = parse(&format!("a ~= {}", random.edit_of(input.get("a"))));
                input = edit.apply(&input).unwrap_or(input);
            }
            text = format!("a ~= {}; b := [a, count(a), a ++ b]", random.edit_of(input.get("a")));
        }
        if random.one_in(5) {
            text = mistype(&mut random, &text);
        }
        let outcome =
            |result: Result<Value, Error>| result.map_or_else(|e| e.code().to_owned(), |v| v.to_tree());
        let case = match text.parse::<Program>() {
            Err(Error::Syntax { line, column, .. }) => {
                json!({"seed": seed, "text": text, "syntax": [line, column]})
            }
            Err(other) => panic!("{text}: {other}"),
            Ok(program) => json!({
                "seed": seed,
                "text": text,
                "printed": program.to_string(),
                "tree": program.tree(),
                "isExtended": program.is_extended(),
                "input": input.to_tree(),
                "strict": outcome(bound(&program).evaluate(&input)),
                "replay": outcome(bound(&program).replay(input)),
            }),
        };
        println!("{case}");
    }
}

fn mistype(random: &mut Random, text: &str) -> String {
    let mut characters: Vec<char> = text.chars().collect();
    let at = random.rng.usize(..characters.len());
    if random.one_in(2) {
        characters.remove(at);
    } else {
        characters.insert(at, random.pick(&"=.;,()[]{}\"\\#\n -+*<0e∅!$".chars().collect::<Vec<_>>()));
    }
    characters.into_iter().collect()
}
