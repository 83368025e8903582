//! A short way from JSON to a program, for what nearly all updates are: one write of a small constant.
//!
//! It takes a tree only as [`Program::tree`] would spell it, so the text that it reads is kept as that tree. For any
//! other text it gives nothing, and the caller goes the long way, which has all the errors.

use smallvec::SmallVec;

use crate::program::Expr;
use crate::{Collection, Combiner, Key, Path, Program, Step, Value, number};

const MOST_BYTES: usize = 1024;
const MOST_DEPTH: u32 = 8;
const LONGEST_SHARED: usize = 24;

/// The writes that one of these reads share their short strings, such as the keys that all of them have.
#[derive(Default)]
pub struct PlainWrites {
    strings: [Option<Key>; 32],
}

struct Reader<'a> {
    rest: &'a str,
    shared: &'a mut PlainWrites,
}

impl PlainWrites {
    /// Nothing, unless it is such a write.
    pub fn read(&mut self, mut json: &str) -> Option<Program> {
        self.read_first(&mut json).filter(|_| json.is_empty())
    }

    /// Takes such a write off the front of some JSON, if one is there.
    pub fn read_first(&mut self, json: &mut &str) -> Option<Program> {
        let start = &json[..json.floor_char_boundary(MOST_BYTES)];
        let mut reader = Reader { rest: start, shared: self };
        let write = reader.write()?;
        let (tree, rest) = json.split_at(start.len() - reader.rest.len());
        let program = Program::with_tree(write, tree).ok()?;
        *json = rest;
        Some(program)
    }

    fn string(&mut self, text: &str) -> Key {
        if text.len() > LONGEST_SHARED {
            return text.into();
        }
        let hash = text.bytes().fold(0_usize, |hash, byte| hash.wrapping_mul(33).wrapping_add(byte.into()));
        match &mut self.strings[hash % 32] {
            Some(known) if **known == *text => known.clone(),
            slot => slot.insert(text.into()).clone(),
        }
    }
}

impl<'a> Reader<'a> {
    fn write(&mut self) -> Option<Expr> {
        self.eat("[")?;
        let combiner = Combiner::from_spelling(self.text()?).filter(|it| *it != Combiner::Delete)?;
        self.eat(",[")?;
        let steps = self.list("]", |reader| reader.string().map(Step::Key))?;
        self.eat(",")?;
        let is_quoted = self.eat(r#"["quote","#).is_some();
        let operand = self.value(0).filter(|value| matches!(value, Value::Array(_)) == is_quoted)?;
        self.eat(if is_quoted { "]]" } else { "]" })?;
        Some(Expr::write(Path(steps), combiner, Expr::Constant(operand)))
    }

    fn value(&mut self, depth: u32) -> Option<Value> {
        match self.rest.bytes().next().filter(|_| depth < MOST_DEPTH)? {
            b'"' => self.string().map(Value::String),
            b'[' => {
                self.eat("[")?;
                Some(Value::Array(self.list("]", |reader| reader.value(depth + 1))?.into_iter().collect()))
            }
            b'{' => {
                self.eat("{")?;
                Collection::from_sorted(self.list("}", |reader| reader.member(depth + 1))?)
                    .map(Value::Collection)
            }
            b't' => self.eat("true").map(|()| Value::Boolean(true)),
            b'f' => self.eat("false").map(|()| Value::Boolean(false)),
            b'n' => self.eat("null").map(|()| Value::Null),
            _ => self.number().map(Value::Number),
        }
    }

    fn member(&mut self, depth: u32) -> Option<(Key, Value)> {
        let key = self.string()?;
        self.eat(":")?;
        Some((key, self.value(depth)?))
    }

    fn number(&mut self) -> Option<f64> {
        let length = self.rest.bytes().take_while(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'.')).count();
        let (numeral, rest) = self.rest.split_at(length);
        self.rest = rest;
        if !numeral.contains('.') {
            let integer = numeral.parse::<i64>().ok().filter(|_| length <= 15)? as f64;
            return (number::printed_len(integer) == length as u64).then_some(integer);
        }
        let fraction = numeral.parse::<f64>().ok().filter(|fraction| fraction.is_finite())?;
        (ryu_js::Buffer::new().format_finite(fraction) == numeral).then_some(fraction)
    }

    fn string(&mut self) -> Option<Key> {
        let text = self.text()?;
        Some(self.shared.string(text))
    }

    /// Of a string with no escapes.
    fn text(&mut self) -> Option<&'a str> {
        self.eat("\"")?;
        let length = self.rest.bytes().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '))?;
        let (text, rest) = self.rest.split_at(length);
        self.rest = rest;
        self.eat("\"").map(|()| text)
    }

    /// The items up to `close`, with no room to spare.
    fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = SmallVec::<[T; 8]>::new();
        while self.eat(close).is_none() {
            if !items.is_empty() {
                self.eat(",")?;
            }
            items.push(item(self)?);
        }
        let mut exact = Vec::with_capacity(items.len());
        exact.extend(items);
        Some(exact)
    }

    #[inline(always)]
    fn eat(&mut self, text: &str) -> Option<()> {
        self.rest = self.rest.strip_prefix(text)?;
        Some(())
    }
}
