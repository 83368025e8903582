//! From source to tokens.

use std::fmt;
use std::sync::Arc;

use super::{Place, Result};
use crate::{Language, limits};

/// Each comes before any that it begins with.
#[rustfmt::skip]
const SYMBOLS: &[&str] = &[
    "!>", "->", "::", "==", "!=", "<=", ">=", "&&", "||",
    "(", ")", "[", "]", "{", "}", ",", ";", ":", ".", "?", "=", "<", ">", "+", "-", "*", "/", "%", "!", "&", "|",
];
/// As Daut's paper prints them.
const MATHEMATICAL: &[(char, &str)] =
    &[('→', "->"), ('¬', "!"), ('∧', "&&"), ('∨', "||"), ('≠', "!="), ('≤', "<="), ('≥', ">=")];

#[derive(Clone, PartialEq)]
pub(crate) enum Token {
    Name(Arc<str>),
    Integer(i64),
    Decimal(f64),
    String(Arc<str>),
    Symbol(&'static str),
    End,
}

/// The last token is [`Token::End`].
pub(super) fn lex(language: Language, source: &str) -> Result<Vec<(Token, Place)>> {
    let mut place = Place { line: 1, column: 1 };
    if source.len() > limits::SOURCE_BYTES {
        return Err(place.remark(format!("a program may have at most {} KiB", limits::SOURCE_BYTES >> 10)));
    }
    let source = source.replace("\r\n", "\n").replace('\r', "\n");
    let mut rest = source.as_str();
    let mut tokens = Vec::new();
    while let Some(first) = rest.chars().next() {
        let (token, length) = next(language, first, rest).map_err(|message| place.remark(message))?;
        tokens.extend(token.map(|token| (token, place)));
        for character in rest[..length].chars() {
            place = match character {
                '\n' => Place { line: place.line + 1, column: 1 },
                _ => Place { column: place.column + 1, ..place },
            };
        }
        rest = &rest[length..];
    }
    tokens.push((Token::End, place));
    Ok(tokens)
}

/// The token at the start, unless that is a space or a comment, and its length.
fn next(language: Language, first: char, rest: &str) -> Result<(Option<Token>, usize), String> {
    if first.is_whitespace() {
        return Ok((None, first.len_utf8()));
    }
    if rest.starts_with("//") {
        return Ok((None, length_of(rest, |it| it != '\n')));
    }
    if let Some(comment) = rest.strip_prefix("/*") {
        return Ok((None, comment.find("*/").ok_or("this comment never ends")? + 4));
    }
    let (token, length) = if first.is_alphabetic() || first == '_' {
        let length = length_of(rest, |it| it.is_alphanumeric() || it == '_');
        (Token::Name(rest[..length].into()), length)
    } else if first.is_ascii_digit() {
        number(rest)?
    } else if first == '"' {
        string(rest)?
    } else if first == '\'' {
        return Err("a string is written in double quotes".into());
    } else if language == Language::Daut && rest.starts_with("=>") {
        return Err("a transition's arrow is `->`".into());
    } else if let Some((_, symbol)) = MATHEMATICAL.iter().find(|(sign, _)| *sign == first) {
        (Token::Symbol(symbol), first.len_utf8())
    } else {
        let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
        let symbol = *symbol.ok_or_else(|| format!("{first:?} has no meaning here"))?;
        (Token::Symbol(if language == Language::Daut && symbol == "=" { "==" } else { symbol }), symbol.len())
    };
    Ok((Some(token), length))
}

fn length_of(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|character| !belongs(character)).unwrap_or(text.len())
}

fn number(rest: &str) -> Result<(Token, usize), String> {
    let digits = |from: usize| length_of(&rest[from..], |it| it.is_ascii_digit());
    let whole = digits(0);
    let mut length = whole;
    for marks in [&["."][..], &["e", "E", "e-", "E-", "e+", "E+"]] {
        let is_next = |mark: &&&str| rest[length..].starts_with(**mark) && digits(length + mark.len()) > 0;
        if let Some(mark) = marks.iter().find(is_next) {
            length += mark.len() + digits(length + mark.len());
        }
    }
    let numeral = &rest[..length];
    let token = match length == whole {
        true => numeral.parse().ok().map(Token::Integer),
        false => numeral.parse().ok().filter(|number: &f64| number.is_finite()).map(Token::Decimal),
    };
    Ok((token.ok_or("this number is too large")?, length))
}

/// It is written as in JSON.
fn string(rest: &str) -> Result<(Token, usize), String> {
    let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
    match strings.next() {
        Some(Ok(string)) => Ok((Token::String(string.into()), strings.byte_offset())),
        _ => Err("this string does not end on its line, or has an escape that JSON does not".into()),
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => write!(f, "`{name}`"),
            Self::Integer(integer) => write!(f, "`{integer}`"),
            Self::Decimal(decimal) => write!(f, "`{decimal:?}`"),
            Self::String(string) => write!(f, "{}", serde_json::Value::from(&**string)),
            Self::Symbol(symbol) => write!(f, "`{symbol}`"),
            Self::End => f.write_str("the end of the program"),
        }
    }
}
