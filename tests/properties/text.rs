//! The text structure against a plain array, and composed edits against the edits themselves.

use barql::{Combiner, Composition, Path, PointUpdate, Value};
use fastrand::Rng;
use laasie_tests::seeds::for_seeds;
use serde_json::json;

/// Every character that was ever typed, in order: its agent, its number, and itself unless deleted.
type Model = Vec<(&'static str, u64, Option<char>)>;

/// Edits the model, and returns the same edit as an operand.
fn edit(rng: &mut Rng, model: &mut Model, counters: &mut [u64; 2]) -> Value {
    let at = rng.usize(..=model.len());
    let operations = if rng.u8(..3) == 0 {
        let doomed = model[at..].iter_mut().take(rng.usize(..6));
        doomed.map(|(agent, number, character)| (character.take(), json!([agent, number, -1])).1).collect()
    } else {
        let (which, length) = (rng.usize(..2), if rng.u8(..40) == 0 { 600 } else { rng.usize(1..4) });
        let (agent, first) = (["kim", "lee"][which], counters[which]);
        // Half the time, the agent types on from where it was.
        let at = model
            .iter()
            .position(|(by, number, _)| (*by, number + 1) == (agent, first) && at.is_multiple_of(2))
            .map_or(at, |last| last + 1);
        let typed: String = (0..length).map(|_| ['a', 'é', '😀', '\u{301}', '\n'][rng.usize(..5)]).collect();
        counters[which] += length as u64;
        model.splice(
            at..at,
            typed.chars().zip(first..).map(|(character, number)| (agent, number, Some(character))),
        );
        match at.checked_sub(1).map(|left| model[left]) {
            Some((anchor, number, _)) => json!([[agent, first, typed, anchor, number]]),
            None => json!([[agent, first, typed, null]]),
        }
    };
    Value::from_json(&operations.to_string()).unwrap()
}

#[test]
fn a_text_is_a_plain_array_and_a_composed_edit_is_its_edits_from_any_point() {
    for_seeds(300, |rng| {
        let (mut model, mut counters) = (Model::new(), [0, 0]);
        let (mut texts, mut edits) = (vec![Value::Null], Vec::new());
        for _ in 0..60 {
            edits.push(edit(rng, &mut model, &mut counters));
            let text = Combiner::Edit.combine(texts.last().unwrap().clone(), edits.last().unwrap()).unwrap();
            assert_eq!(
                &**text.as_str().unwrap(),
                model.iter().filter_map(|(.., character)| *character).collect::<String>()
            );
            texts.push(text);
        }
        let last = texts.last().unwrap();
        assert_eq!(&Value::from_tree(&Value::from_json(&last.to_tree()).unwrap()).unwrap(), last);

        let first = rng.usize(..60);
        let mut composition = Composition::default();
        edits[first..].iter().for_each(|edit| composition.then(edit).unwrap());
        let composed = composition.finish();
        let update = PointUpdate::with_constant(Path::default(), Combiner::Edit, composed.clone());
        for text in &texts[first..] {
            assert_eq!(&update.write(text.clone(), &composed).unwrap(), last);
        }
    });
}
