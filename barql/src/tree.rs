//! The JSON tree: a program as it travels and as it is stored. An array is a form, named by its
//! first element; any other JSON is a constant. docs/barql.md lists the forms.

use std::fmt::{self, Write};

use crate::error::Result;
use crate::json::{write_separated, write_string, write_value};
use crate::program::{Expr, Selector};
use crate::spelling::{End, Function, Operator, Search};
use crate::variables::{self, OF_AN_UPDATE};
use crate::{Combiner, Error, Key, Path, Program, Step, Value, limits};

/// About what the brackets, the name and the commas of a form take.
pub(crate) const FORM_BYTES: u64 = 8;

impl Program {
    /// The program that a tree stands for.
    pub fn from_tree(tree: &Value) -> Result<Self> {
        if tree.is_deeper_than(limits::JSON_DEPTH.maximum, &mut 0) {
            return Err(limits::PROGRAM_DEPTH.passed());
        }
        let program = Self::new(decode(tree)?)?;
        match program.variables().into_iter().find(|name| !OF_AN_UPDATE.contains(&&**name)) {
            Some(name) => Err(malformed(variables::unknown(&name, OF_AN_UPDATE))),
            None => Ok(program),
        }
    }
}

impl Expr {
    pub fn to_tree(&self) -> String {
        let mut json = String::with_capacity(64);
        // Writing to a string cannot fail.
        let _ = encode(&mut json, self);
        json
    }

    /// About how many bytes that is.
    pub fn size(&self) -> u64 {
        let mut size = match self {
            Self::Constant(value) => return value.size(),
            Self::Read(keys) => keys.iter().map(key_size).sum(),
            Self::Subscript(_, key) | Self::Variable(key) => key_size(key),
            Self::WriteAt(target, ..) => target.iter().map(Selector::widened).collect::<Path>().size(),
            Self::Collection(fields) => fields.iter().map(|(key, _)| key_size(key)).sum(),
            Self::Write(target, ..) => target.size(),
            _ => 0,
        };
        self.each_child(|child| size = size.saturating_add(child.size()));
        size.saturating_add(FORM_BYTES)
    }
}

impl Path {
    /// About how many bytes it has in a tree.
    pub(crate) fn size(&self) -> u64 {
        let sizes = self.steps().iter().map(|step| match step {
            Step::Key(key) => key_size(key),
            Step::Every => "null,".len() as u64,
        });
        sizes.sum()
    }
}

fn key_size(key: &Key) -> u64 {
    key.len() as u64 + 3
}

impl Value {
    /// The tree of a constant that is this value. Without a text or a top-level array, that is its JSON.
    pub fn to_tree(&self) -> String {
        Expr::Constant(self.clone()).to_tree()
    }

    /// The same with its texts packed, which only a client can read.
    #[doc(hidden)]
    pub fn to_packed_tree(&self) -> String {
        let mut json = String::new();
        // Writing to a string cannot fail.
        let _ = encode_packed(&mut json, self);
        json
    }

    /// The inverse of [`Value::to_tree`].
    pub fn from_tree(tree: &Self) -> Result<Self> {
        Program::from_tree(tree)?
            .expr()
            .as_constant()
            .cloned()
            .ok_or_else(|| malformed("this is no constant".into()))
    }
}

fn encode_packed(out: &mut String, value: &Value) -> fmt::Result {
    match value {
        Value::Text(text) if text.is_worth_packing() => write!(out, r#"["packed",{}"#, text.to_packed())?,
        Value::Collection(members) if value.holds_text() => {
            out.push_str(r#"["{}""#);
            for (key, member) in members.iter() {
                out.push(',');
                write_string(out, key)?;
                out.push(',');
                encode_packed(out, member)?;
            }
        }
        Value::Array(elements) if value.holds_text() => {
            out.push_str(r#"["[]","#);
            write_separated(out, ",", elements.iter(), encode_packed)?;
        }
        _ => return encode(out, &Expr::Constant(value.clone())),
    }
    out.write_char(']')
}

fn encode(out: &mut String, expr: &Expr) -> fmt::Result {
    if let Some(spelled_out) = expr.spelled_out() {
        return encode(out, &spelled_out);
    }
    let name = match expr {
        Expr::Constant(Value::Array(_)) => "quote",
        Expr::Constant(value) => return write_value(out, value),
        Expr::Read(_) => ".",
        Expr::Subscript(..) | Expr::Index(..) => "get",
        Expr::Collection(_) => "{}",
        Expr::Array(_) => "[]",
        Expr::Negate(_) => "-",
        Expr::Not(_) => "not",
        Expr::Binary(operator, ..) => operator.spelling(),
        Expr::Call(function, _) => function.spelling(),
        Expr::Map(..) => "map",
        Expr::Filter(..) => "filter",
        Expr::If(..) => "if",
        Expr::Require(_) => "require",
        Expr::Write(_, combiner, _) | Expr::WriteAt(_, combiner, _) => combiner.spelling(),
        Expr::Sequence(_) => ";",
        Expr::Variable(_) => "$",
        Expr::Search(search, ..) => search.spelling(),
        Expr::Rank(end, ..) => end.spelling(),
    };
    out.push('[');
    write_string(out, name)?;
    encode_operands(out, expr)?;
    out.write_char(']')
}

fn encode_operands(out: &mut String, expr: &Expr) -> fmt::Result {
    let operand = |out: &mut String, operand: &Expr| out.write_char(',').and_then(|()| encode(out, operand));
    let key = |out: &mut String, key: &Key| out.write_char(',').and_then(|()| write_string(out, key));
    match expr {
        Expr::Constant(array) => write!(out, ",{array}"),
        Expr::Read(keys) => keys.iter().try_for_each(|each| key(out, each)),
        Expr::Subscript(inner, last) => operand(out, inner).and_then(|()| key(out, last)),
        Expr::Collection(fields) => {
            fields.iter().try_for_each(|(name, field)| key(out, name).and_then(|()| operand(out, field)))
        }
        Expr::If(condition, then, otherwise) if otherwise.is_id() => {
            operand(out, condition).and_then(|()| operand(out, then))
        }
        Expr::Write(target, combiner, value) => {
            out.push_str(",[");
            write_separated(out, ",", target.steps(), encode_step)?;
            out.push(']');
            if *combiner == Combiner::Delete { Ok(()) } else { operand(out, value) }
        }
        Expr::WriteAt(target, combiner, value) => {
            out.push_str(",[");
            write_separated(out, ",", target, encode_selector)?;
            out.push(']');
            if *combiner == Combiner::Delete { Ok(()) } else { operand(out, value) }
        }
        Expr::Variable(name) => key(out, name),
        _ => expr.try_each_child(|child| operand(out, child)),
    }
}

fn encode_step(out: &mut String, step: &Step) -> fmt::Result {
    match step {
        Step::Key(key) => write_string(out, key),
        Step::Every => out.write_str("null"),
    }
}

/// In a target only a form is a computed key, since null is `*` there.
fn encode_selector(out: &mut String, step: &Selector) -> fmt::Result {
    match step {
        Selector::Fixed(step) => encode_step(out, step),
        Selector::Computed(Expr::Constant(value)) if !value.holds_text() => {
            write!(out, r#"["quote",{value}]"#)
        }
        Selector::Computed(key) => encode(out, key),
    }
}

fn decode(tree: &Value) -> Result<Expr> {
    let Value::Array(form) = tree else { return Ok(Expr::Constant(tree.clone())) };
    let [Value::String(name), operands @ ..] = &**form else {
        return Err(malformed("an array must start with the name of a form; quote a constant one".into()));
    };
    let boxed = |tree| decode(tree).map(Box::new);
    let all = |trees: &[Value]| trees.iter().map(decode).collect::<Result<Vec<_>>>();
    Ok(match (&**name, operands) {
        ("quote", [value]) => Expr::Constant(value.clone()),
        (".", keys) => Expr::Read(keys.iter().map(key).collect::<Result<_>>()?),
        ("get", [inner, last]) => decode(inner)?.index(decode(last)?),
        ("$", [name]) => Expr::Variable(key(name)?),
        ("{}", fields) if fields.len() % 2 == 0 => {
            let fields = fields.chunks_exact(2).map(|field| Ok((key(&field[0])?, decode(&field[1])?)));
            Expr::collection(fields.collect::<Result<_>>()?)
        }
        ("[]", elements) => Expr::array(all(elements)?),
        ("-", [inner]) => decode(inner)?.negate(),
        ("not", [inner]) => Expr::Not(boxed(inner)?),
        ("map", [members, body]) => Expr::Map(boxed(members)?, boxed(body)?),
        ("filter", [members, test]) => Expr::Filter(boxed(members)?, boxed(test)?),
        ("if", [condition, then]) => Expr::If(boxed(condition)?, boxed(then)?, Expr::ID.into()),
        ("if", [condition, then, otherwise]) => Expr::If(boxed(condition)?, boxed(then)?, boxed(otherwise)?),
        ("require", [condition]) => Expr::Require(boxed(condition)?),
        ("delete", [target]) => match path(target)? {
            target if target.is_empty() => return Err(malformed("`delete` needs a key".into())),
            target => Expr::write_at(target, Combiner::Delete, Expr::NULL),
        },
        (";", statements) => Expr::sequence(all(statements)?),
        _ => decode_spelled(name, operands)?,
    })
}

/// A point update, an operator or a function.
fn decode_spelled(name: &str, operands: &[Value]) -> Result<Expr> {
    let combiner = Combiner::from_spelling(name).filter(|combiner| *combiner != Combiner::Delete);
    if let (Some(combiner), [target, operand]) = (combiner, operands) {
        Ok(Expr::write_at(path(target)?, combiner, decode(operand)?))
    } else if let (Some(operator), [left, right]) = (Operator::from_spelling(name), operands) {
        Ok(Expr::binary(operator, decode(left)?, decode(right)?))
    } else if let (Some(function), [argument]) = (Function::from_spelling(name), operands) {
        Ok(Expr::call(function, decode(argument)?))
    } else if let (Some(search), [within, sought]) = (Search::from_spelling(name), operands) {
        Ok(Expr::Search(search, decode(within)?.into(), decode(sought)?.into()))
    } else if let (Some(end), [members, count, by]) = (End::from_spelling(name), operands) {
        Ok(Expr::Rank(end, decode(members)?.into(), decode(count)?.into(), decode(by)?.into()))
    } else {
        let name: String = name.chars().take(40).collect();
        Err(malformed(format!("there is no form {name:?} with {} operands", operands.len())))
    }
}

fn path(tree: &Value) -> Result<Vec<Selector>> {
    let Value::Array(steps) = tree else {
        return Err(malformed(format!("a path is an array of keys, not {}", tree.described())));
    };
    let selector = |step: &Value| match step {
        Value::Null => Ok(Selector::Fixed(Step::Every)),
        Value::Array(_) => decode(step).map(Selector::of),
        _ => Ok(Selector::Fixed(Step::Key(key(step)?))),
    };
    steps.iter().map(selector).collect()
}

fn key(tree: &Value) -> Result<Key> {
    match tree {
        Value::String(key) => Ok(key.clone()),
        other => Err(malformed(format!("a key is a string, not {}", other.described()))),
    }
}

fn malformed(message: String) -> Error {
    Error::Tree { message }
}
