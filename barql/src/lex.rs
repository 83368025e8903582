//! Text to tokens.

use unicode_ident::{is_xid_continue, is_xid_start};

use crate::error::Result;
use crate::{Error, Key, json, number};

const KEYWORDS: &[&str] = &[
    "id", "if", "then", "else", "require", "delete", "map", "filter", "using", "or", "and", "not", "true",
    "false", "null",
];

/// Each spelling with the symbol that it stands for. A longer one comes before its prefixes.
#[rustfmt::skip]
const SYMBOLS: &[(&str, &str)] = &[
    ("<<=", "<<="), ("++=", "++="), ("⇐=", "<<="), ("×=", "*="), (":=", ":="), ("+=", "+="), ("-=", "-="),
    ("*=", "*="), ("~=", "~="), ("<<", "<<"), ("++", "++"), ("==", "=="), ("!=", "!="), ("<=", "<="), (">=", ">="),
    ("⇐", "<<"), ("∘", ";"), ("×", "*"), ("≠", "!="), ("≤", "<="), ("≥", ">="), ("∅", "∅"), ("<", "<"),
    (">", ">"), ("+", "+"), ("-", "-"), ("*", "*"), ("/", "/"), ("%", "%"), (";", ";"), (":", ":"), (",", ","),
    ("(", "("), (")", ")"), ("[", "["), ("]", "]"), ("{", "{"), ("}", "}"),
];

/// Habits from other languages, each with its mend. Looked for before the symbols.
const MISTAKES: &[(&str, &str)] = &[
    ("===", "write `==` to compare"),
    ("!==", "write `!=` to compare"),
    ("&&", "write `and` for `&&`"),
    ("||", "write `or` for `||`"),
    ("//", "a comment starts with `#`"),
    ("/=", "there is no `/=`; write `a := a / b`"),
    ("%=", "there is no `%=`; write `a := a % b`"),
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Token {
    /// A symbol or a keyword.
    Fixed(&'static str),
    Name(Key),
    /// `.key`
    Member(Key),
    /// `.*`
    Every,
    /// `$name`
    Variable(Key),
    /// `.$name`, which only a pattern may have.
    Placeholder(Key),
    Number(f64),
    String(Key),
    End,
}

pub(crate) fn is_identifier(word: &str) -> bool {
    word.starts_with(|c| c == '_' || is_xid_start(c)) && word.chars().all(is_xid_continue)
}

pub(crate) fn keyword(word: &str) -> Option<&'static str> {
    KEYWORDS.iter().copied().find(|keyword| *keyword == word)
}

/// A place in a source, and the token there. Tokens are read one at a time, since a list of them would take
/// thirty times the source.
#[derive(Clone)]
pub(crate) struct Cursor<'a> {
    source: &'a str,
    pub token: Token,
    /// The token's byte offset, and that of what follows it.
    pub offset: usize,
    end: usize,
    /// The token before, if that was a symbol or a keyword.
    pub previous: Option<&'static str>,
}

impl<'a> Cursor<'a> {
    pub fn new(source: &'a str) -> Result<Self> {
        let mut cursor = Self { source, token: Token::End, offset: 0, end: 0, previous: None };
        cursor.advance().map(|_| cursor)
    }

    /// Gives the token that it leaves. After the last, there is [`Token::End`] for ever.
    pub fn advance(&mut self) -> Result<Token> {
        let rest = skip_blank(&self.source[self.end..]);
        let offset = self.source.len() - rest.len();
        let (next, length) = match rest {
            "" => (Token::End, 0),
            _ => token(rest).map_err(|message| Error::syntax(self.source, offset, message))?,
        };
        self.offset = if rest.is_empty() { self.source.trim_end().len() } else { offset };
        self.end = offset + length;
        self.previous = if let Token::Fixed(spelling) = self.token { Some(spelling) } else { None };
        Ok(std::mem::replace(&mut self.token, next))
    }

    /// Fails if anything from here on is no token.
    pub fn check_the_rest(&mut self) -> Result<()> {
        while self.advance()? != Token::End {}
        Ok(())
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::syntax(self.source, self.offset, message)
    }
}

fn skip_blank(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        match text.strip_prefix('#') {
            Some(comment) => text = comment.trim_start_matches(|c| c != '\n' && c != '\r'),
            None => return text,
        }
    }
}

/// The first token of `text`, and its length.
fn token(text: &str) -> Result<(Token, usize), String> {
    if let Some(after_dot) = text.strip_prefix('.') {
        return match word(after_dot) {
            "" if after_dot.starts_with('*') => Ok((Token::Every, 2)),
            "" if let Some(name) = variable(after_dot) => {
                Ok((Token::Placeholder(name.into()), 2 + name.len()))
            }
            "" => Err("expected a key or `*` right after `.`; any key can be written [\"like this\"]".into()),
            key => Ok((Token::Member(key.into()), 1 + key.len())),
        };
    }
    if let Some(name) = variable(text) {
        return Ok((Token::Variable(name.into()), 1 + name.len()));
    }
    if text.starts_with('"') {
        let end = json::end_of_string(text.as_bytes(), 0).ok_or("this string has no closing `\"`")?;
        let string = serde_json::from_str(&text[..end]);
        let string = string.map_err(|error| format!("in this string: {}", json::cause(&error)))?;
        return Ok((Token::String(string), end));
    }
    if text.starts_with(|c: char| c.is_ascii_digit()) {
        return numeral(text);
    }
    let word = word(text);
    if is_identifier(word) {
        return Ok((keyword(word).map_or_else(|| Token::Name(word.into()), Token::Fixed), word.len()));
    }
    if let Some((_, mend)) = MISTAKES.iter().find(|(mistake, _)| text.starts_with(mistake)) {
        return Err((*mend).into());
    }
    match SYMBOLS.iter().find(|(spelling, _)| text.starts_with(spelling)) {
        Some((spelling, symbol)) => Ok((Token::Fixed(symbol), spelling.len())),
        None => Err(stray(text.chars().next().unwrap_or_default())),
    }
}

fn word(text: &str) -> &str {
    &text[..text.find(|c| !is_xid_continue(c)).unwrap_or(text.len())]
}

fn variable(text: &str) -> Option<&str> {
    text.strip_prefix('$').map(word).filter(|name| is_identifier(name))
}

fn numeral(text: &str) -> Result<(Token, usize), String> {
    let digits_at = |at: usize| text[at..].bytes().take_while(u8::is_ascii_digit).count();
    let mut end = digits_at(0);
    if end > 1 && text.starts_with('0') {
        return Err("a number cannot start with 0; drop the zero, or write a string".into());
    }
    for markers in [&["."][..], &["e", "E", "e+", "E+", "e-", "E-"]] {
        let part = markers.iter().find(|m| text[end..].starts_with(**m) && digits_at(end + m.len()) > 0);
        end += part.map_or(0, |marker| marker.len() + digits_at(end + marker.len()));
    }
    if text[end..].starts_with(is_xid_continue) {
        return Err("a name cannot start with a digit; write the key in quotes".into());
    }
    Ok((Token::Number(number::parse(&text[..end])?), end))
}

fn stray(character: char) -> String {
    match character {
        '=' => "write `:=` to set a value, or `==` to compare".into(),
        '!' => "write `not` for `!`".into(),
        '\'' | '`' | '“' | '”' | '‘' | '’' => "strings take straight double quotes".into(),
        other => format!("unexpected character `{}`", other.escape_debug()),
    }
}
