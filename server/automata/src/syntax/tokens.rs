//! A parser's place among the tokens.

use super::lex::{Token, lex};
use super::{Name, Place, Remark, Result};
use crate::{Language, limits};

pub(crate) struct Tokens {
    pub language: Language,
    all: Vec<(Token, Place)>,
    /// A parser may set it back, to read the same tokens in another way.
    pub at: usize,
    depth: usize,
}

impl Tokens {
    pub fn new(language: Language, source: &str) -> Result<Self> {
        Ok(Self { language, all: lex(language, source)?, at: 0, depth: 0 })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Token> {
        self.all.iter().map(|(token, _)| token)
    }

    fn ahead(&self, distance: usize) -> &(Token, Place) {
        &self.all[(self.at + distance).min(self.all.len() - 1)]
    }

    pub fn peek(&self, distance: usize) -> &Token {
        &self.ahead(distance).0
    }

    pub fn place(&self) -> Place {
        self.ahead(0).1
    }

    pub fn skip(&mut self) {
        self.at += 1;
    }

    /// Whether the token at a distance is this symbol or this word.
    pub fn is_at(&self, distance: usize, text: &str) -> bool {
        match self.peek(distance) {
            Token::Symbol(symbol) => *symbol == text,
            Token::Name(name) => **name == *text,
            _ => false,
        }
    }

    pub fn is(&self, text: &str) -> bool {
        self.is_at(0, text)
    }

    pub fn is_a_name(&self) -> bool {
        matches!(self.peek(0), Token::Name(_))
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let is_next = self.is(text);
        self.at += usize::from(is_next);
        is_next
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { Err(self.unexpected(&format!("`{text}`"))) }
    }

    pub fn name(&mut self, wanted: &str) -> Result<Name> {
        let (Token::Name(text), place) = self.ahead(0).clone() else { return Err(self.unexpected(wanted)) };
        self.skip();
        Ok(Name { text, place })
    }

    pub fn unexpected(&self, wanted: &str) -> Remark {
        self.place().remark(format!("expected {wanted}, but found {}", self.peek(0)))
    }

    /// Items with commas between them, and the bracket that closes them.
    pub fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            if !items.is_empty() && !self.eat(",") {
                return Err(self.unexpected(&format!("`,` or `{close}`")));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Goes a level deeper into the tree that is being built. Returns the depth to come back to.
    pub fn descend(&mut self) -> Result<usize> {
        if self.depth == limits::DEPTH {
            return Err(self.place().remark(format!("this is nested more than {} deep", limits::DEPTH)));
        }
        self.depth += 1;
        Ok(self.depth - 1)
    }

    pub fn ascend(&mut self, depth: usize) {
        self.depth = depth;
    }
}
