//! Random documents and programs over the whole language. Keys are few, so that paths collide.

mod collaborative;
mod costly;
mod extended;

use barql::{Program, Value};
use fastrand::Rng;

pub use self::extended::{as_asked, bound, variables};

pub struct Random<'a> {
    pub rng: &'a mut Rng,
    /// Whether every number is a small integer, and stays an integer.
    pub integers_only: bool,
    is_extended: bool,
    is_at_a_member: bool,
}

impl<'a> Random<'a> {
    pub fn new(rng: &'a mut Rng) -> Self {
        Self { rng, integers_only: false, is_extended: false, is_at_a_member: false }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    pub fn one_in(&mut self, n: u32) -> bool {
        self.rng.u32(..n) == 0
    }

    /// In quotes.
    fn key(&mut self) -> &'static str {
        if self.one_in(25) {
            self.pick(&[
                r#""0""#,
                r#""1""#,
                r#""*""#,
                r#""""#,
                r#""__proto__""#,
                r#""if""#,
                r#""😀""#,
                r#""\uffff""#,
                r#""old""#,
            ])
        } else {
            self.pick(&[r#""a""#, r#""b""#, r#""c""#])
        }
    }

    fn number(&mut self) -> &'static str {
        if self.integers_only || !self.one_in(5) {
            self.pick(&["0", "1", "1", "2", "3", "7", "-1", "-4"])
        } else {
            self.pick(&[
                "0.03",
                "0.1",
                "2.5",
                "1e-7",
                "1e21",
                "1e308",
                "9007199254740990",
                "-9007199254740991",
            ])
        }
    }

    fn scalar(&mut self) -> &'static str {
        match self.rng.u8(..10) {
            0 => self.pick(&["true", "false"]),
            1 => self.pick(&[r#""x""#, r#""""#, r#""é\n\"""#, r#""😀""#, r#""\uffff""#]),
            _ => self.number(),
        }
    }

    fn several(&mut self, most: usize, separator: &str, mut item: impl FnMut(&mut Self) -> String) -> String {
        (0..self.rng.usize(..=most)).map(|_| item(self)).collect::<Vec<_>>().join(separator)
    }

    /// JSON, but for a text here and there.
    pub fn json(&mut self, depth: u32) -> String {
        match self.rng.u8(..12) {
            0 => "null".into(),
            8 if self.one_in(3) => self.text_literal(),
            1 if depth > 0 => format!("[{}]", self.several(3, ",", |this| this.json(depth - 1))),
            2..8 if depth > 0 => self.object(depth),
            _ => self.scalar().into(),
        }
    }

    fn object(&mut self, depth: u32) -> String {
        format!("{{{}}}", self.several(4, ",", |this| format!("{}:{}", this.key(), this.json(depth - 1))))
    }

    pub fn document(&mut self) -> Value {
        parse(&self.object(3)).evaluate(&Value::Null).expect("a constant evaluates")
    }

    pub fn path(&mut self, wildcards: bool) -> String {
        let steps = (0..self.pick(&[1, 1, 2, 2, 2, 3])).map(|_| match self.key() {
            _ if wildcards && self.one_in(7) => ".*".to_owned(),
            key @ (r#""a""# | r#""b""# | r#""c""#) => format!(".{}", key.trim_matches('"')),
            key => format!("[{key}]"),
        });
        let path = format!("id{}", steps.collect::<String>());
        path.strip_prefix("id.").filter(|bare| !bare.starts_with('*')).map_or(path.clone(), str::to_owned)
    }

    /// A role that may write anything, and may not see some of it.
    pub fn masked_role(&mut self) -> serde_json::Value {
        let mut paths = |most| (0..self.rng.usize(..=most)).map(|_| self.path(true)).collect::<Vec<_>>();
        let (hide, except, masked) = (paths(2), paths(2), self.path(true));
        let mask = self.pick(&["id - id % 2", "type(id)", "count(id)", "id", "{a := id.b}", r#""?""#]);
        serde_json::json!({"write": ["id"], "hide": hide, "except": except, "mask": {masked: mask}})
    }

    fn condition(&mut self, depth: u32) -> String {
        match self.rng.u8(..9) {
            0 if depth > 0 => format!("not {}", self.condition(depth - 1)),
            1 if depth > 0 => {
                format!(
                    "{} {} {}",
                    self.condition(depth - 1),
                    self.pick(&["and", "or"]),
                    self.condition(depth - 1)
                )
            }
            2 => format!(
                "type({}) == \"{}\"",
                self.path(false),
                self.pick(&["number", "collection", "string"])
            ),
            3 | 4 => format!("{} {} {}", self.path(false), self.pick(&["<", "<=", ">", "≥"]), self.number()),
            5 if depth > 0 => format!("({}) == ({})", self.value(depth - 1), self.value(depth - 1)),
            _ => format!("{} {} null", self.path(false), self.pick(&["==", "!="])),
        }
    }

    /// An expression that can be an operand of a statement.
    pub fn value(&mut self, depth: u32) -> String {
        let Some(less) = depth.checked_sub(1) else {
            return match self.one_in(2) {
                _ if self.is_extended && self.one_in(4) => self.variable(),
                true => self.path(false),
                false => self.json(1),
            };
        };
        match self.rng.u8(..20) {
            _ if self.is_extended && self.one_in(3) => self.extended_value(less),
            0..3 => {
                let operators: &[_] =
                    if self.integers_only { &["+", "-"] } else { &["+", "+", "-", "*", "/", "%", "++"] };
                format!("({}) {} ({})", self.value(less), self.pick(operators), self.value(less))
            }
            3 => format!("{} + {} * -{}", self.path(false), self.number(), self.path(false)),
            4 => format!("({}) << {}", self.value(less), self.record(less)),
            5 => self.record(less),
            6 => format!("[{}]", self.several(3, ", ", |this| this.value(less))),
            7 | 8 => format!("({})[{}]", self.value(depth), self.key()),
            9 => format!("if {} then {} else {}", self.condition(less), self.value(less), self.value(less)),
            10 => format!("map {} using {}", self.path(true), self.member_function(less)),
            11 => {
                format!("filter {} using {}", self.path(true), self.at_a_member(|this| this.condition(less)))
            }
            12 => {
                let name =
                    self.pick(&["sum", "product", "min", "max", "all", "any", "flatten", "count", "type"]);
                format!("{name}({})", if self.one_in(2) { self.path(true) } else { self.value(less) })
            }
            13 => format!("({}; {})", self.statement(less), self.value(less)),
            14 => format!("({}; {})", self.value(less), self.value(less)),
            15 => self.condition(less),
            17 if self.one_in(3) => format!("text({})", self.value(less)),
            16 if self.one_in(3) => "id".into(),
            _ => self.value(0),
        }
    }

    fn record(&mut self, depth: u32) -> String {
        format!("{{{}}}", self.several(2, ", ", |this| format!("{} := {}", this.key(), this.value(depth))))
    }

    fn member_function(&mut self, depth: u32) -> String {
        self.at_a_member(|this| match this.rng.u8(..4) {
            0 => format!("id {} {}", this.pick(&["+", "-", "*"]), this.number()),
            1 => this.value(depth),
            _ => this.statement(depth),
        })
    }

    /// A point update with a constant operand, the kind that folds.
    fn constant_write(&mut self, target: &str) -> String {
        match self.rng.u8(..16) {
            0..3 => format!("{target} := {}", self.json(2)),
            3..5 => format!("{target} := {}", self.number()),
            5..10 => format!("{target} {} {}", self.pick(&["+=", "+=", "-="]), self.number()),
            10..12 => format!("{target} *= {}", self.number()),
            12 => format!("{target} <<= {}", self.object(1)),
            13 => format!("{target} ++= {}", self.pick(&[r#""x""#, r#""y""#, "[1]", "null"])),
            _ => format!("delete {target}"),
        }
    }

    pub fn statement(&mut self, depth: u32) -> String {
        let less = depth.saturating_sub(1);
        let target =
            if self.is_extended && self.one_in(4) { self.computed_path(true, less) } else { self.path(true) };
        match self.rng.u8(..24) {
            0..4 => format!("{target} := {}", self.value(depth)),
            4 | 5 => {
                format!("{target} {} {}", self.pick(&["+=", "-=", "*=", "<<=", "++="]), self.value(less))
            }
            6 | 7 if depth > 0 => format!("if {} then ({})", self.condition(less), self.update_text(less)),
            8 if depth > 0 => {
                format!(
                    "if {} then {} else {}",
                    self.condition(less),
                    self.statement(less),
                    self.statement(less)
                )
            }
            9 => format!("require {}", self.condition(less)),
            10 | 11 => format!("id ⇐ {} << {}", self.record(less), self.record(0)),
            12 => {
                let key = self.key();
                format!("id << {{{key} := id[{key}] << {}}}", self.record(less))
            }
            13 if !target.contains(".*") => {
                format!("{target} := map {target} using {}", self.member_function(less))
            }
            14 if !target.contains(".*") => {
                format!(
                    "{target} := {target} {} ({})",
                    self.pick(&["+", "-", "*", "<<", "++"]),
                    self.value(0)
                )
            }
            15 if self.one_in(3) => format!("id := {}", self.value(depth)),
            16 => format!("{target} <<= {}", self.record(less)),
            17 => format!("{target} ~= {}", self.any_edit()),
            _ => self.constant_write(&target),
        }
    }

    pub fn update_text(&mut self, depth: u32) -> String {
        (0..self.pick(&[1, 1, 1, 2, 2, 3, 4])).map(|_| self.statement(depth)).collect::<Vec<_>>().join("; ")
    }

    pub fn update(&mut self) -> Program {
        let depth = self.rng.u32(..3);
        parse(&self.update_text(depth))
    }

    /// An update for a log that often returns to a few targets, as real ones do. Its author
    /// has `seen` some state, in which text edits are anchored.
    pub fn update_near(&mut self, hot: &[String], seen: &Value) -> Program {
        let target = &hot[self.rng.usize(..hot.len())];
        match self.rng.u8(..15) {
            10..14 => {
                let target = if self.one_in(2) { "note" } else { target };
                let text = parse(target).evaluate(seen).unwrap_or_default();
                parse(&format!("{target} ~= {}", self.edit_of(&text)))
            }
            14 => parse(&self.list_update()),
            0..3 => self.update(),
            3..6 => parse(&format!("{target} += {}", self.number())),
            6 => parse(&format!("if {} then {}", self.condition(0), self.constant_write(target))),
            _ => parse(&self.constant_write(target)),
        }
    }
}

pub fn parse(text: &str) -> Program {
    text.parse().unwrap_or_else(|error| panic!("{text}: {error}"))
}
