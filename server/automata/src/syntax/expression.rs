//! Expressions, with the operators of Java. Each language takes the forms that it has a use for.

use super::{Name, Place, Result, Token, Tokens};
use crate::Language;

/// From the loosest to the tightest.
const LEVELS: &[&[(&str, Operator)]] = &[
    &[("||", Operator::Or)],
    &[("&&", Operator::And)],
    &[("==", Operator::Equal), ("!=", Operator::Unequal)],
    &[("<", Operator::Less), ("<=", Operator::AtMost), (">", Operator::Greater), (">=", Operator::AtLeast)],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[("*", Operator::Multiply), ("/", Operator::Divide), ("%", Operator::Remainder)],
];
const LEVEL_OF_EQUALITY: usize = 2;

pub(crate) struct Expression {
    pub form: Form,
    pub place: Place,
}

pub(crate) enum Form {
    Boolean(bool),
    Integer(i64),
    Decimal(f64),
    String(std::sync::Arc<str>),
    Name(Name),
    Call(Name, Vec<Expression>),
    Field(Box<Expression>, Name),
    Index(Box<Expression>, Box<Expression>),
    Structure(Vec<(Name, Expression)>),
    /// `new double[length][]`: a type's name, the length, and how many `[]` follow.
    New(Name, Box<Expression>, usize),
    Not(Box<Expression>),
    Negate(Box<Expression>),
    Binary(Operator, Box<Expression>, Box<Expression>),
    Conditional(Box<[Expression; 3]>),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operator {
    Or,
    And,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Operator {
    pub fn symbol(self) -> &'static str {
        let mut all = LEVELS.iter().copied().flatten();
        all.find(|(_, operator)| *operator == self).map_or("", |(symbol, _)| symbol)
    }

    pub fn is_arithmetic(self) -> bool {
        matches!(self, Self::Add | Self::Subtract | Self::Multiply | Self::Divide | Self::Remainder)
    }

    /// For a comparison. There is no order if either side is not a number.
    pub fn holds(self, order: Option<std::cmp::Ordering>) -> bool {
        order.map_or(self == Self::Unequal, |order| match self {
            Self::Equal => order.is_eq(),
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::AtLeast => order.is_ge(),
            _ => order.is_ne(),
        })
    }

    /// For arithmetic.
    pub fn of_doubles(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            _ => left % right,
        }
    }
}

impl Tokens {
    pub fn expression(&mut self) -> Result<Expression> {
        let depth = self.descend()?;
        let mut expression = self.condition()?;
        let place = self.place();
        if self.eat("?") {
            let then = self.expression()?;
            self.expect(":")?;
            expression =
                Expression { form: Form::Conditional([expression, then, self.expression()?].into()), place };
        }
        self.ascend(depth);
        Ok(expression)
    }

    /// An expression that stops before a `?`.
    pub fn condition(&mut self) -> Result<Expression> {
        self.binary(0)
    }

    /// With the operators of this level, and those that are tighter.
    fn binary(&mut self, loosest: usize) -> Result<Expression> {
        let mut left = self.unary()?;
        let mut outer = None;
        while let Some((level, operator)) = self.operator().filter(|(level, _)| *level >= loosest) {
            let place = self.place();
            self.skip();
            outer.get_or_insert(self.descend()?);
            left = Expression {
                form: Form::Binary(operator, left.into(), self.binary(level + 1)?.into()),
                place,
            };
        }
        if let Some(depth) = outer {
            self.ascend(depth);
        }
        Ok(left)
    }

    fn operator(&self) -> Option<(usize, Operator)> {
        LEVELS.iter().enumerate().find_map(|(level, operators)| {
            operators.iter().find(|(symbol, _)| self.is(symbol)).map(|(_, operator)| (level, *operator))
        })
    }

    fn unary(&mut self) -> Result<Expression> {
        let place = self.place();
        if !self.is("!") && !self.is("-") {
            return self.postfix();
        }
        let depth = self.descend()?;
        let form = match (self.eat("!"), self.language) {
            (true, Language::EventScript) => Form::Not(self.unary()?.into()),
            // Its grammar negates a whole comparison.
            (true, Language::Daut) => Form::Not(self.binary(LEVEL_OF_EQUALITY)?.into()),
            (false, _) => {
                self.skip();
                Form::Negate(self.unary()?.into())
            }
        };
        self.ascend(depth);
        Ok(Expression { form, place })
    }

    fn postfix(&mut self) -> Result<Expression> {
        let mut expression = Expression { place: self.place(), form: self.primary()? };
        let mut outer = None;
        while self.is(".") || self.is("[") {
            let place = self.place();
            outer.get_or_insert(self.descend()?);
            let form = match self.eat(".") {
                true => Form::Field(expression.into(), self.name("a field's name")?),
                false => Form::Index(expression.into(), self.enclosed("[", "]")?.into()),
            };
            expression = Expression { form, place };
        }
        if let Some(depth) = outer {
            self.ascend(depth);
        }
        Ok(expression)
    }

    pub fn enclosed(&mut self, open: &str, close: &str) -> Result<Expression> {
        self.expect(open)?;
        let expression = self.expression()?;
        self.expect(close).map(|()| expression)
    }

    fn primary(&mut self) -> Result<Form> {
        let literal = match self.peek(0) {
            Token::Integer(integer) => Form::Integer(*integer),
            Token::Decimal(decimal) => Form::Decimal(*decimal),
            Token::String(string) => Form::String(string.clone()),
            _ if self.is("true") || self.is("false") => Form::Boolean(self.is("true")),
            _ => return self.compound(),
        };
        self.skip();
        Ok(literal)
    }

    fn compound(&mut self) -> Result<Form> {
        if self.is("(") {
            return Ok(self.enclosed("(", ")")?.form);
        }
        if self.eat("{") {
            let field = |tokens: &mut Self| {
                let name = tokens.name("a field's name")?;
                tokens.expect(":")?;
                Ok((name, tokens.expression()?))
            };
            return Ok(Form::Structure(self.list("}", field)?));
        }
        let name = self.name("a value")?;
        if &*name.text == "new" && self.language == Language::EventScript && self.is_a_name() {
            let element = self.name("a type")?;
            return Ok(Form::New(element, self.enclosed("[", "]")?.into(), self.empty_brackets()));
        }
        Ok(if self.eat("(") { Form::Call(name, self.list(")", Self::expression)?) } else { Form::Name(name) })
    }

    /// Skips each `[]`, and counts them.
    pub fn empty_brackets(&mut self) -> usize {
        let count =
            (0..).take_while(|pair| self.is_at(2 * pair, "[") && self.is_at(2 * pair + 1, "]")).count();
        self.at += 2 * count;
        count
    }
}
