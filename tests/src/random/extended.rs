//! BarQL's extended forms.

use barql::{Program, Value};
use compactor::{Entry, Stamp, Time, Timestamp};

use super::Random;

/// The variables of an entry by "a", whose name is one of the usual keys. Its timestamp is another.
pub fn variables() -> [(&'static str, Value); 3] {
    Stamp { timestamp: Timestamp(1), time: Time(7), author: &"a".into() }.variables()
}

/// A program with [`variables`] in it.
pub fn bound(program: &Program) -> Program {
    program.bind(&variables()).unwrap()
}

/// What an entry's author asked for, with its own variables in it.
pub fn as_asked(entry: &Entry) -> Program {
    entry.as_written().bind(&entry.stamp().variables()).unwrap()
}

impl Random<'_> {
    /// From now on, programs may have extended forms.
    pub fn extended(self) -> Self {
        Self { is_extended: true, ..self }
    }

    /// The same, for one seed in two.
    pub fn sometimes_extended(mut self) -> Self {
        self.is_extended = self.one_in(2);
        self
    }

    /// What `make` gives, for where there is a `$key`.
    pub(super) fn at_a_member(&mut self, make: impl FnOnce(&mut Self) -> String) -> String {
        let outer = std::mem::replace(&mut self.is_at_a_member, true);
        let function = make(self);
        self.is_at_a_member = outer;
        function
    }

    pub(super) fn variable(&mut self) -> String {
        match self.rng.u8(..8) {
            0..3 if self.is_at_a_member => "$key".into(),
            0..4 => "$user".into(),
            4 => self.pick(&["$now", "$t"]).into(),
            _ => format!("$doc{}", self.several(2, "", |this| format!("[{}]", this.key()))),
        }
    }

    fn computed_key(&mut self, depth: u32) -> String {
        match self.rng.u8(..6) {
            0..2 => self.variable(),
            2 => format!("lower({})", self.pick(&[r#""A""#, r#""B""#, "upper($user)"])),
            3 => format!("keys({})[0]", self.path(false)),
            4 => format!("if {} then {} else {}", self.condition(0), self.key(), self.key()),
            _ => self.value(depth),
        }
    }

    pub(super) fn computed_path(&mut self, wildcards: bool, depth: u32) -> String {
        let start = if self.one_in(3) { "id".into() } else { self.path(wildcards) };
        let rest = self.pick(&["", "", ".a", ".b", if wildcards { ".*" } else { ".c" }]);
        format!("{start}[{}]{rest}", self.computed_key(depth))
    }

    pub fn ranking(&mut self, members: &str) -> String {
        let by = self.at_a_member(|this| match this.rng.u8(..6) {
            0 => this.value(1),
            _ => {
                this.pick(&["id", "a", "$key", "count([id])", "string(id)", "type(id)", "id + $doc.c"]).into()
            }
        });
        let count = self.pick(&["1", "1", "2", "2", "3", "0", "c", "1.5"]);
        format!("{}({members}, {count}, {by})", self.pick(&["first", "last"]))
    }

    pub(super) fn extended_value(&mut self, depth: u32) -> String {
        match self.rng.u8(..10) {
            0..2 => self.variable(),
            2 => self.computed_path(false, depth),
            3 => format!("{}.*[{}]", self.path(false), self.pick(&["$user", "$doc.a"])),
            4 | 5 => {
                let members = if self.one_in(3) { self.value(depth) } else { self.path(true) };
                self.ranking(&members)
            }
            6 => format!(
                "{}({}, {})",
                self.pick(&["contains", "startsWith"]),
                self.value(depth),
                self.value(0)
            ),
            _ => {
                let name = self.pick(&["keys", "values", "lower", "upper", "floor", "string"]);
                format!("{name}({})", self.value(depth))
            }
        }
    }
}
