//! Frames that are within every limit, and are made to cost as much as they can.

use serde_json::{Value as Json, json};

use super::Random;
use crate::stages::{EDITOR, MASKED, READER};

fn each(count: usize, separator: &str, item: impl FnMut(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

impl Random<'_> {
    /// A document's whole life. Its frames have up to about a hundred bytes for each unit of `scale`.
    pub fn costly_frames(&mut self, scale: usize) -> Vec<String> {
        let mut frames = vec![
            json!({"type": "open", "channel": EDITOR, "replica": "editor", "doc": "d"}),
            json!({"type": "open", "channel": MASKED, "replica": "masked", "doc": "d"}),
        ];
        let mut seq = 1;
        let mut last_channel = READER;
        for _ in 0..self.rng.usize(2..6) {
            let n = self.rng.usize(scale / 2..=scale);
            match self.rng.u8(..8) {
                0 => frames.extend((0..n.min(40)).map(|_| {
                    last_channel += 1;
                    json!({"type": "view", "channel": last_channel, "doc": "d", "view": self.costly_view(n)})
                })),
                1 => frames.extend((0..n.min(40)).flat_map(|id| {
                    let refused = vec![1; n.min(4096)];
                    [
                        json!({"type": "open", "channel": READER, "replica": format!("r{seq}-{id}"), "doc": "d"}),
                        json!({"type": "updates", "channel": READER, "seq": 1, "updates": refused}),
                        json!({"type": "close", "channel": READER}),
                    ]
                })),
                _ => {
                    let updates = self.costly_updates(n);
                    // Again, so that each write has a later one to be compared with.
                    for _ in 0..self.rng.usize(1..=2) {
                        frames.push(json!({"type": "updates", "channel": EDITOR, "seq": seq, "updates": updates}));
                        seq += updates.len();
                    }
                }
            }
        }
        frames.iter().map(Json::to_string).collect()
    }

    fn costly_updates(&mut self, n: usize) -> Vec<Json> {
        let root = self.pick(&["a", "b", "secret"]);
        let long_key = "k".repeat(50 * n);
        let doublings = self.rng.usize(..=2 * n.ilog2() as usize + 2);
        let numbers = format!("{root} := {{{}}}", each(n, ",", |i| format!("m{i}: {i}")));
        let writes = each(n, "; ", |i| format!("w{i} := {i}"));
        let texts = match self.rng.u8(..24) {
            0 => {
                let read: Vec<&str> = [".", root].into_iter().chain(vec!["k"; 20 * n]).collect();
                let padding: Vec<Json> =
                    [json!("[]")].into_iter().chain(vec![json!([".", "q"]); 2 * n]).collect();
                return vec![json!([
                    ";",
                    [":=", [root], [".", "c"]],
                    [":=", ["x"], read],
                    [":=", ["p"], padding]
                ])];
            }
            // Deep paths: all alike, and each of a kind of its own.
            1 => vec![each(n / 4 + 1, "; ", |i| format!("r{i}{} := 1", each(89, "", |k| format!(".k{k}"))))],
            2 => vec![each(n / 4 + 1, "; ", |i| {
                format!("r{i}{} := 1", each(89, "", |_| format!(".k{}", self.rng.u8(..9))))
            })],
            3 => {
                vec![format!("{root} := [{}]", each(n / 4 + 1, ",", |i| format!("r{i}{}", ".k".repeat(95))))]
            }
            4 => vec![format!("{root} := [{}]", each(20 * n, ",", |_| "[]".into()))],
            5 => {
                let (seed, double) = self.pick(&[
                    ("[[]]", "[X, X]"),
                    ("{}", "{l := X, r := X}"),
                    (r#""x""#, "X ++ X"),
                    ("[1]", "X ++ X"),
                ]);
                vec![format!(
                    "{root} := {seed}{}",
                    format!("; {root} := {}", double.replace('X', root)).repeat(doublings)
                )]
            }
            6 => vec![format!("n := 1{}", "; n := n + n - n".repeat(n))],
            // Guards, which each of their writes repeats: a slow one, a large one, and many.
            7 => vec![numbers, format!("if sum({root}) >= 0 then ({writes})")],
            8 => vec![format!(r#"if c != "{long_key}" then ({writes})"#)],
            9 => vec![format!("{}({writes})", "if c == null then ".repeat(n.min(150)))],
            10 => vec![numbers, format!("t := sum({root}); {}", each(n, "; ", |i| format!("w{i} := t")))],
            // A long key above many members, which each write of a member repeats.
            11 => {
                vec![format!("{root}.{long_key} <<= {{{}}}", each(n.min(450), ",", |i| format!("m{i}: {i}")))]
            }
            12 => vec![
                format!("{root} := {{{long_key}: {{{}}}}}", each(n, ",", |i| format!("m{i}: {i}"))),
                format!("{root}.*.* += 1; secret.n += 1"),
            ],
            // Texts: misfits in a long string, and many ids.
            13 => {
                let misfits = (0..n.min(20)).map(|_| format!(r#"{root} ~= [["a", 0, -1]]"#));
                [format!(r#"{root} := "x"{}"#, format!("; {root} ++= {root}").repeat(doublings))]
                    .into_iter()
                    .chain(misfits)
                    .collect()
            }
            14 => {
                let tag = self.rng.u32(..);
                (0..n).map(|i| format!(r#"text ~= [["{tag}-{i}", 0, "ab", null]]"#)).collect()
            }
            15 => (0..n).map(|_| format!(r#"{root} ++= "{}""#, "x".repeat(20))).collect(),
            // Small entries that are slow, and that resolving cannot help.
            16 => [numbers]
                .into_iter()
                .chain((0..n.min(100)).map(|_| format!("{root} := map {root} using id + count([id])")))
                .collect(),
            17 => vec![each(n, "; ", |i| format!("m{i} := (id{})", "; [id, id]".repeat(12)))],
            // Effects that are far larger than their updates, and updates that are far larger than their effects.
            18 => vec![numbers, each(n.min(100), "; ", |i| format!("w{} := $doc.{root}", i % 2))],
            19 => vec![format!(
                r#"k := "{long_key}"; {}"#,
                each(n.min(200), "; ", |i| format!("{root}[k].m{i} := $user"))
            )],
            20 => vec![format!("require count([{}]) > 0", each(n, ",", |_| "keys(c)".into())); n.min(20)],
            21 => vec![numbers, format!("{root} := last({root}, {n}, string($doc.{root}[$key]))")],
            22 => vec![numbers, format!("t := map {root} using contains(values($doc.{root}), 0)")],
            _ => (0..n.min(100)).map(|_| self.update().to_string()).collect(),
        };
        texts.into_iter().map(Json::from).collect()
    }

    fn costly_view(&mut self, n: usize) -> String {
        let tag = self.rng.u8(..);
        let doublings = "; id ++ id".repeat(self.rng.usize(..=n.ilog2() as usize + 4));
        match self.rng.u8(..6) {
            0 => format!("[{tag}]{doublings}; map id using [[[id % 2]]]"),
            1 => format!("map a using ([{tag}]{doublings})"),
            2 => format!("[{}]", each(n.min(500), ",", |i| format!("a.m{i}"))),
            3 => self.pick(&["id", "a", "b", "text", "secret"]).to_owned(),
            4 => format!("last(a, {tag}, string([$key]{doublings}))"),
            _ => self.value(2),
        }
    }
}
