//! Fuzz targets: the three decoders that read what clients send, and every stage after them. `tests/fuzz` runs them.

use barql::{Program, Value};
use engine::frames::ClientFrame;
use fastrand::Rng;
use serde_json::json;

use crate::random::{Random, variables};
use crate::stages::Stages;

type Target = fn(&str);

pub const TARGETS: [(&str, Target); 4] =
    [("parser", parser), ("tree", tree), ("frame", frame), ("stages", stages)];

pub fn target(name: &str) -> Target {
    TARGETS
        .iter()
        .find(|(known, _)| *known == name)
        .expect("the targets are parser, tree, frame and stages")
        .1
}

fn parser(text: &str) {
    text.parse().into_iter().for_each(|program| exercise(&program));
}

fn tree(json: &str) {
    Value::from_json(json)
        .and_then(|tree| Program::from_tree(&tree))
        .into_iter()
        .for_each(|program| exercise(&program));
}

fn frame(json: &str) {
    if let Ok(ClientFrame::Updates { updates, .. }) = ClientFrame::decode(json) {
        updates.iter().flatten().for_each(exercise);
    }
}

/// Each line is a frame.
fn stages(frames: &str) {
    Stages::new(1 << 20, 4 << 20).run(frames.lines(), &mut |_, stage| stage());
}

/// Whatever is accepted must read back from its text and from its tree, and survive analysis.
fn exercise(program: &Program) {
    assert_eq!(program.to_string().parse().as_ref(), Ok(program));
    assert_eq!(
        Value::from_json(program.tree()).and_then(|tree| Program::from_tree(&tree)).as_ref(),
        Ok(program)
    );
    drop((program.warnings(), program.bind(&variables()).map(|it| it.value_reads())));
    drop((program.written(), program.reads(), barql::in_sequence(program.incrementalize())));
}

/// An input to start from.
pub fn example(name: &str, rng: &mut Rng) -> String {
    let mut random = Random::new(rng).sometimes_extended();
    if name == "stages" {
        let scale = random.pick(&[2, 2, 8]);
        return random.costly_frames(scale).join("\n");
    }
    let update = random.update();
    let frames = [
        json!({"type": "hello", "version": 1, "deflate": true, "token": "a.b.c"}),
        json!({"type": "open", "channel": 1, "doc": "d", "replica": "r", "epoch": "e", "t": 1, "settled": 0, "sent": 2}),
        json!({"type": "view", "channel": 2, "doc": "d", "view": update.to_string()}),
        json!({"type": "presence", "channel": 1, "state": {"x": [1]}}),
        json!({"type": "close", "channel": 1, "forget": true}),
    ];
    match (name, frames.get(random.rng.usize(..10))) {
        ("parser", _) => update.to_string(),
        ("tree", _) => update.tree().to_owned(),
        (_, Some(frame)) => frame.to_string(),
        _ => format!(
            r#"{{"type":"updates","channel":1,"seq":1,"updates":[{},{}]}}"#,
            update.tree(),
            json!(update.to_string())
        ),
    }
}
