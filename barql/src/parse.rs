//! Tokens to a program, by precedence climbing. An error says what would mend it where that is plain.

use std::str::FromStr;

use crate::error::Result;
use crate::lex::{self, Cursor, Token};
use crate::program::{Expr, Selector};
use crate::spelling::{End, Function, Level, Operator, Search};
use crate::variables::{self, DOC, KEY};
use crate::{Combiner, Error, Key, Path, Program, Step, Value, limits};

impl FromStr for Program {
    type Err = Error;

    fn from_str(source: &str) -> Result<Self> {
        Self::parse_with(source, variables::OF_AN_UPDATE)
    }
}

impl Program {
    /// Parses a program that may use these variables, besides `$doc` and `$key`.
    #[doc(hidden)]
    pub fn parse_with(source: &str, variables: &[&str]) -> Result<Self> {
        Parser::run(source, variables, |parser| {
            let expr = parser.sequence()?;
            match parser.peek() {
                Token::End => Self::new(expr),
                _ => Err(parser.expected("`;` or the end of the program")),
            }
        })
    }
}

impl FromStr for Path {
    type Err = Error;

    fn from_str(source: &str) -> Result<Self> {
        Parser::run(source, &[], |parser| match parser.path()? {
            Some(path) if *parser.peek() == Token::End && is_fixed(&path) => {
                Ok(path.iter().map(Selector::widened).collect())
            }
            _ => Err(parser.expected("a path, such as `cards.*.title`")),
        })
    }
}

impl Path {
    /// Parses a path in which `$name` is a `*` with a name. Also gives each step's name.
    #[doc(hidden)]
    pub fn parse_pattern(source: &str) -> Result<(Self, Vec<Option<Key>>)> {
        Parser::run(source, &[], |parser| {
            let mut steps = Vec::new();
            if !parser.eat("id")? {
                steps.push(parser.step_of_a_pattern(true)?);
            }
            while *parser.peek() != Token::End {
                let start = parser.at.clone();
                let step = parser.step_of_a_pattern(false)?;
                if let (_, Some(name)) = &step
                    && steps.contains(&step)
                {
                    return Err(start.error(format!("there is a `${name}` already")));
                }
                steps.push(step);
            }
            let (steps, names) = steps.into_iter().unzip();
            Ok((Self(steps), names))
        })
    }
}

fn is_fixed(path: &[Selector]) -> bool {
    path.iter().all(|step| step.computed().is_none())
}

/// Printing may put every level in parentheses and around a constant, and must still parse.
const DEEPEST: u64 = 2 * limits::PROGRAM_DEPTH.maximum + limits::VALUE_DEPTH.maximum;

struct Parser<'a> {
    at: Cursor<'a>,
    /// Bounds the recursion here, and the height of a tree that has yet to be checked.
    depth: u64,
    variables: &'a [&'a str],
    /// Whether `$key` has a meaning here.
    is_at_a_member: bool,
}

impl Parser<'_> {
    /// A habit from another language is the likelier cause, so that is reported wherever it stands.
    fn run<T>(source: &str, variables: &[&str], parse: impl FnOnce(&mut Parser) -> Result<T>) -> Result<T> {
        let mut parser = Parser { at: Cursor::new(source)?, depth: 0, variables, is_at_a_member: false };
        parse(&mut parser).or_else(|error| parser.at.check_the_rest().and(Err(error)))
    }

    fn sequence(&mut self) -> Result<Expr> {
        let mut statements = vec![self.statement()?];
        while self.eat(";")? && !matches!(self.peek(), Token::End | Token::Fixed(")")) {
            statements.push(self.statement()?);
        }
        Ok(Expr::sequence(statements))
    }

    fn statement(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            if parser.eat("if")? {
                let condition = parser.statement()?;
                parser.expect("then")?;
                let then = parser.statement()?;
                let otherwise = if parser.eat("else")? { parser.statement()? } else { Expr::ID };
                Ok(Expr::conditional(condition, then, otherwise))
            } else if parser.eat("require")? {
                Ok(Expr::Require(parser.statement()?.into()))
            } else if parser.eat("map")? {
                parser.using(Expr::Map)
            } else if parser.eat("filter")? {
                parser.using(Expr::Filter)
            } else if parser.eat("delete")? {
                parser.delete()
            } else {
                parser.point_update_or_operators()
            }
        })
    }

    fn using(&mut self, build: fn(Box<Expr>, Box<Expr>) -> Expr) -> Result<Expr> {
        let members = self.statement()?;
        self.expect("using")?;
        Ok(build(members.into(), self.member_function()?.into()))
    }

    fn member_function(&mut self) -> Result<Expr> {
        let outer = std::mem::replace(&mut self.is_at_a_member, true);
        let function = self.statement();
        self.is_at_a_member = outer;
        function
    }

    fn delete(&mut self) -> Result<Expr> {
        match self.path()? {
            None => Err(self.expected("the path to delete")),
            Some(path) if path.is_empty() => {
                Err(self.error("`delete` needs a key; `id := {}` empties the document"))
            }
            Some(path) => Ok(Expr::write_at(path, Combiner::Delete, Expr::NULL)),
        }
    }

    fn point_update_or_operators(&mut self) -> Result<Expr> {
        let start = self.at.clone();
        let expr = match (self.path()?, self.combiner()) {
            (Some(target), Some(combiner)) => {
                self.at.advance()?;
                return Ok(Expr::write_at(target, combiner, self.statement()?));
            }
            // Going back over keys within keys would take time that doubles with each.
            (Some(path), None) if !is_fixed(&path) => {
                let read = self.follow(Expr::ID, path)?;
                self.operators_after(read, Level::Merge)?
            }
            _ => {
                self.at = start;
                self.operators(Level::Merge)?
            }
        };
        match self.combiner().map(Combiner::spelling) {
            Some(symbol) => Err(self.error(format!("the left of `{symbol}` must be a path, such as `a.b`"))),
            None => Ok(expr),
        }
    }

    fn combiner(&self) -> Option<Combiner> {
        self.fixed().and_then(Combiner::from_spelling).filter(|combiner| *combiner != Combiner::Delete)
    }

    fn path(&mut self) -> Result<Option<Vec<Selector>>> {
        let first = match self.peek() {
            Token::Fixed("id") => None,
            Token::Name(name) => Some(Selector::Fixed(Step::Key(name.clone()))),
            _ => return Ok(None),
        };
        self.at.advance()?;
        Ok(Some(first.into_iter().chain(self.steps()?).collect()))
    }

    fn steps(&mut self) -> Result<Vec<Selector>> {
        let mut steps = Vec::new();
        loop {
            steps.push(match self.peek() {
                Token::Member(key) => Selector::Fixed(Step::Key(key.clone())),
                Token::Every => Selector::Fixed(Step::Every),
                Token::Fixed("[") => Selector::of(self.bracketed_key()?),
                Token::Placeholder(name) => {
                    return Err(self.error(format!("a key that is computed goes in brackets: `[${name}]`")));
                }
                _ => return Ok(steps),
            });
            self.at.advance()?;
        }
    }

    /// Stops at the closing bracket.
    fn bracketed_key(&mut self) -> Result<Expr> {
        self.at.advance()?;
        let key = self.statement()?;
        if self.fixed() == Some("]") { Ok(key) } else { Err(self.expected("`]`")) }
    }

    fn step_of_a_pattern(&mut self, is_first: bool) -> Result<(Step, Option<Key>)> {
        let is_bracketed = !is_first && self.eat("[")?;
        let step = match (self.peek().clone(), is_first, is_bracketed) {
            (Token::Name(key), true, _)
            | (Token::Member(key), false, false)
            | (Token::String(key), _, true) => (Step::Key(key), None),
            (Token::Number(index), _, true) => (Step::Key(Value::Number(index).to_string().into()), None),
            (Token::Fixed("*"), true, _) | (Token::Every, false, false) => (Step::Every, None),
            (Token::Variable(name), true, _)
            | (Token::Variable(name), _, true)
            | (Token::Placeholder(name), false, false) => (Step::Every, Some(name)),
            _ => return Err(self.expected("a path, such as `cards.$card.title`")),
        };
        self.at.advance()?;
        if is_bracketed {
            self.expect("]")?;
        }
        Ok(step)
    }

    /// An expression whose operators are all at level `loosest` or tighter.
    fn operators(&mut self, loosest: Level) -> Result<Expr> {
        let left = if loosest <= Level::Not && self.eat("not")? {
            Expr::Not(self.nested(|parser| parser.operators(Level::Not))?.into())
        } else if self.eat("-")? {
            self.nested(|parser| parser.operators(Level::Negation))?.negate()
        } else {
            let primary = self.primary()?;
            let steps = self.steps()?;
            self.follow(primary, steps)?
        };
        self.operators_after(left, loosest)
    }

    fn operators_after(&mut self, mut left: Expr, loosest: Level) -> Result<Expr> {
        let outer_depth = self.depth;
        let mut previous = None;
        while let Some(operator) = self.fixed().and_then(Operator::from_spelling) {
            let (level, right_level) = operator.levels();
            if level < loosest {
                break;
            }
            if level == Level::Comparison && previous == Some(level) {
                return Err(self.error("comparisons do not chain; write `a < b and b < c`"));
            }
            previous = Some(level);
            self.at.advance()?;
            self.descend(1)?;
            left = Expr::binary(operator, left, self.operators(right_level)?);
        }
        self.depth = outer_depth;
        Ok(left)
    }

    fn follow(&mut self, primary: Expr, steps: Vec<Selector>) -> Result<Expr> {
        // The rest of a read after a `*` is run on each member, where a name would mean something else.
        let mapped = steps.iter().skip_while(|step| **step != Selector::Fixed(Step::Every));
        let is_independent = |key: &Expr| key.variable_path().is_some_and(|(name, _)| name != KEY);
        if !mapped.filter_map(Selector::computed).all(is_independent) {
            return Err(
                self.error("after `.*`, a computed key must be read from a variable, as in `[$doc.k]`")
            );
        }
        self.descend(steps.len() as u64)?;
        self.depth -= steps.len() as u64;
        // A left operand is built before the levels above it are counted, so chains could add up.
        for operand in steps.iter().filter_map(Selector::computed).chain([&primary]) {
            operand.check_depth(limits::PROGRAM_DEPTH.maximum)?;
        }
        Ok(primary.follow(steps))
    }

    fn primary(&mut self) -> Result<Expr> {
        let start = self.at.clone();
        Ok(match self.at.advance()? {
            Token::Number(number) => Expr::Constant(Value::number(number)),
            Token::String(string) => Expr::Constant(Value::String(string)),
            Token::Name(name) if self.fixed() == Some("(") => self.call(&name, &start)?,
            Token::Name(name) => Expr::ID.subscript(name),
            Token::Variable(name) => self.variable(name, &start)?,
            Token::Fixed("id") => Expr::ID,
            Token::Fixed("null") => Expr::NULL,
            Token::Fixed("true") => Expr::Constant(Value::Boolean(true)),
            Token::Fixed("false") => Expr::Constant(Value::Boolean(false)),
            Token::Fixed("∅") => Expr::Constant(Value::empty()),
            Token::Fixed("(") => self.parenthesized()?,
            Token::Fixed("[") => Expr::array(self.list("]", Self::statement)?),
            Token::Fixed("{") => Expr::collection(self.list("}", Self::field)?),
            other => {
                self.at = start;
                return Err(match other {
                    Token::Fixed(word @ ("if" | "map" | "filter" | "require" | "delete" | "not")) => {
                        self.error(format!("put this `{word}` in parentheses"))
                    }
                    _ => self.expected("a value"),
                });
            }
        })
    }

    fn parenthesized(&mut self) -> Result<Expr> {
        let inner = self.sequence()?;
        self.expect(")")?;
        Ok(inner)
    }

    fn variable(&self, name: Key, at_name: &Cursor) -> Result<Expr> {
        if *name == *DOC || (*name == *KEY && self.is_at_a_member) || self.variables.contains(&&*name) {
            return Ok(Expr::Variable(name));
        }
        Err(at_name.error(variables::unknown(&name, self.variables)))
    }

    fn call(&mut self, name: &str, at_name: &Cursor) -> Result<Expr> {
        self.at.advance()?;
        if let Some(function) = Function::from_spelling(name) {
            return Ok(Expr::call(function, self.parenthesized()?));
        }
        let call = if let Some(search) = Search::from_spelling(name) {
            Expr::Search(search, self.argument()?.into(), self.statement()?.into())
        } else if let Some(end) = End::from_spelling(name) {
            Expr::Rank(end, self.argument()?.into(), self.argument()?.into(), self.member_function()?.into())
        } else {
            let known = Function::ALL.iter().map(|function| function.spelling());
            let known = known.chain(Search::ALL.iter().map(|search| search.spelling()));
            let known: Vec<_> = known.chain(End::ALL.iter().map(|end| end.spelling())).collect();
            return Err(
                at_name.error(format!("there is no function `{name}`; there are {}", known.join(", ")))
            );
        };
        self.expect(")")?;
        Ok(call)
    }

    /// One that is not the last.
    fn argument(&mut self) -> Result<Expr> {
        let argument = self.statement()?;
        if self.eat(",")? { Ok(argument) } else { Err(self.expected("`,` and another argument")) }
    }

    fn list<T>(&mut self, close: &'static str, item: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close)? {
            items.push(item(self)?);
            if !self.eat(",")? && self.fixed() != Some(close) {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    fn field(&mut self) -> Result<(Key, Expr)> {
        let key = match self.peek() {
            Token::Name(key) | Token::String(key) => key.clone(),
            Token::Fixed(word) if lex::keyword(word).is_some() => (*word).into(),
            _ => return Err(self.expected("a key")),
        };
        self.at.advance()?;
        if !self.eat(":")? {
            self.expect(":=")?;
        }
        Ok((key, self.statement()?))
    }

    fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Result<Expr>) -> Result<Expr> {
        self.descend(1)?;
        let expr = parse(self)?;
        self.depth -= 1;
        Ok(expr)
    }

    fn descend(&mut self, levels: u64) -> Result<()> {
        self.depth += levels;
        if self.depth > DEEPEST { Err(limits::PROGRAM_DEPTH.passed()) } else { Ok(()) }
    }

    fn peek(&self) -> &Token {
        &self.at.token
    }

    fn fixed(&self) -> Option<&'static str> {
        match self.peek() {
            Token::Fixed(spelling) => Some(spelling),
            _ => None,
        }
    }

    fn eat(&mut self, spelling: &str) -> Result<bool> {
        if self.fixed() == Some(spelling) { self.at.advance().map(|_| true) } else { Ok(false) }
    }

    fn expect(&mut self, spelling: &str) -> Result<()> {
        if self.eat(spelling)? { Ok(()) } else { Err(self.expected(&format!("`{spelling}`"))) }
    }

    fn expected(&self, wanted: &str) -> Error {
        let found = match self.peek() {
            Token::Fixed(spelling) => format!("`{spelling}`"),
            Token::Name(name) => format!("`{name}`"),
            Token::Variable(name) => format!("`${name}`"),
            Token::Member(_) | Token::Every | Token::Placeholder(_) => "`.`".to_owned(),
            Token::Number(_) => "a number".to_owned(),
            Token::String(_) => "a string".to_owned(),
            Token::End => "the end of the program".to_owned(),
        };
        let mend = if self.at.previous == Some("++") { "; to add one, write `+= 1`" } else { "" };
        self.error(format!("expected {wanted}, found {found}{mend}"))
    }

    fn error(&self, message: impl Into<String>) -> Error {
        self.at.error(message)
    }
}
