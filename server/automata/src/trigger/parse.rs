//! Reading a trigger's regular expression and its actions. From the loosest, the operators are `|`, then `&` and
//! `-`, then a sequence, and then the multipliers.

use super::calendar::{FIELDS, unit_of};
use super::source::{Action, Declarations, Marker, Matches, Pattern, Source, Timing};
use crate::syntax::{Expression, Form, Result, Token, Tokens};

const TIMERS: [&str; 3] = ["elapse", "elapsed", "arrive"];

struct Parser {
    tokens: Tokens,
    markers: Vec<Marker>,
    blocks: Vec<Vec<Action>>,
}

pub(super) fn parse(mut tokens: Tokens) -> Result<Source> {
    let declarations = Declarations::parse(&mut tokens)?;
    let place = tokens.place();
    let mut parser = Parser { tokens, markers: Vec::new(), blocks: Vec::new() };
    let pattern = parser.choice()?;
    if *parser.tokens.peek(0) != Token::End {
        return Err(parser.tokens.unexpected("an event, an operator or the end of the program"));
    }
    Ok(Source { declarations, pattern, place, markers: parser.markers, blocks: parser.blocks })
}

/// The tokens, less the numbers and the units in the brackets of timers.
pub(crate) fn without_waits(tokens: &Tokens) -> impl Iterator<Item = &Token> {
    let mut is_after_a_timers_name = false;
    let mut brackets = 0;
    tokens.iter().filter(move |token| {
        match token {
            Token::Symbol("[") if is_after_a_timers_name || brackets > 0 => brackets += 1,
            Token::Symbol("]") if brackets > 0 => brackets -= 1,
            _ => {}
        }
        is_after_a_timers_name = matches!(token, Token::Name(name) if TIMERS.contains(&&**name));
        match token {
            Token::Integer(_) | Token::Decimal(_) => brackets != 1,
            Token::Name(name) => brackets != 1 || unit_of(name).is_none(),
            _ => true,
        }
    })
}

impl Parser {
    fn choice(&mut self) -> Result<Pattern> {
        let mut alternatives = vec![self.pair()?];
        while self.tokens.eat("|") {
            alternatives.push(self.pair()?);
        }
        Ok(Pattern::Choice(alternatives))
    }

    fn pair(&mut self) -> Result<Pattern> {
        let depth = self.tokens.descend()?;
        let mut left = self.sequence()?;
        while self.tokens.is("&") || self.tokens.is("-") {
            let is_a_difference = self.tokens.is("-");
            self.tokens.skip();
            self.tokens.descend()?;
            left = Pattern::Pair { left: left.into(), right: self.sequence()?.into(), is_a_difference };
        }
        self.tokens.ascend(depth);
        Ok(left)
    }

    fn sequence(&mut self) -> Result<Pattern> {
        let mut parts = Vec::new();
        loop {
            if self.is_at_a_multiplier() && !parts.is_empty() {
                let advice = "actions cannot be repeated alone; put them in parentheses with their event";
                return Err(self.tokens.place().remark(advice));
            } else if self.tokens.is("{") {
                parts.push(Pattern::Block(self.blocks.len()));
                self.blocks.push(actions(&mut self.tokens)?);
            } else if parts.is_empty()
                || self.tokens.is_a_name()
                || self.tokens.is("(")
                || self.tokens.is(".")
            {
                parts.push(self.repetition()?);
            } else {
                return Ok(Pattern::Sequence(parts));
            }
        }
    }

    fn is_at_a_multiplier(&self) -> bool {
        let tokens = &self.tokens;
        let is_a_count =
            matches!(tokens.peek(1), Token::Integer(_)) && (tokens.is_at(2, ",") || tokens.is_at(2, "}"));
        ["*", "+", "?"].iter().any(|symbol| tokens.is(symbol)) || (tokens.is("{") && is_a_count)
    }

    fn repetition(&mut self) -> Result<Pattern> {
        let mut body = self.element()?;
        let mut outer = None;
        while self.is_at_a_multiplier() {
            let place = self.tokens.place();
            outer.get_or_insert(self.tokens.descend()?);
            let (least, most) = self.multiplier()?;
            if most.is_some_and(|most| most < least) {
                return Err(place.remark("the smaller count comes first"));
            }
            if most.is_none() && body.acts_with_no_events() {
                return Err(place.remark("this could repeat its actions for ever, with no event in between"));
            }
            body = Pattern::Repeat { body: body.into(), least, most };
        }
        if let Some(depth) = outer {
            self.tokens.ascend(depth);
        }
        Ok(body)
    }

    fn multiplier(&mut self) -> Result<(usize, Option<usize>)> {
        for (symbol, counts) in [("*", (0, None)), ("+", (1, None)), ("?", (0, Some(1)))] {
            if self.tokens.eat(symbol) {
                return Ok(counts);
            }
        }
        self.tokens.expect("{")?;
        let least = self.count().unwrap_or_default();
        let most = if self.tokens.eat(",") { self.count() } else { Some(least) };
        self.tokens.expect("}").map(|()| (least, most))
    }

    fn count(&mut self) -> Option<usize> {
        let Token::Integer(count) = *self.tokens.peek(0) else { return None };
        self.tokens.skip();
        Some(count.try_into().unwrap_or(usize::MAX))
    }

    fn element(&mut self) -> Result<Pattern> {
        let tokens = &mut self.tokens;
        let place = tokens.place();
        if tokens.eat("(") {
            let inner = self.choice()?;
            return self.tokens.expect(")").map(|()| inner);
        }
        let mut marker = Marker { place, matches: Matches::AnyNamed, variable: None };
        if !tokens.eat(".") {
            let name = tokens.name("an event, such as `Paid()`")?;
            marker.matches = match &*name.text {
                word if !TIMERS.contains(&word) || !tokens.is("[") => Matches::Named(name),
                "arrive" => Matches::Timer(arrive(tokens)?),
                _ => Matches::Timer(elapse(tokens)?),
            };
            tokens.expect("(")?;
            if !tokens.eat(")") {
                marker.variable = Some(tokens.name("a variable or `)`")?);
                tokens.expect(")")?;
            }
        }
        self.markers.push(marker);
        Ok(Pattern::Marker(self.markers.len() - 1))
    }
}

fn elapse(tokens: &mut Tokens) -> Result<Timing<Expression>> {
    const A_UNIT: &str = "days, hours, minutes, seconds, milliseconds or microseconds";
    tokens.expect("[")?;
    let count = tokens.expression()?;
    let name = tokens.name(A_UNIT)?;
    let unit = unit_of(&name.text)
        .ok_or_else(|| name.place.remark(format!("expected {A_UNIT}, but found {name}")))?;
    tokens.expect("]").map(|()| Timing::Elapse(count, unit))
}

fn arrive(tokens: &mut Tokens) -> Result<Timing<Expression>> {
    let start = tokens.at;
    tokens.expect("[")?;
    let first = field(tokens);
    if first.is_err() || !(tokens.is("-") || tokens.is(":")) {
        tokens.at = start;
        return Ok(Timing::At(tokens.enclosed("[", "]")?));
    }
    let mut fields = if tokens.is("-") { vec![first?] } else { vec![None, None, None, first?] };
    // What stands before each field. A date may end the pattern, and so may a minute.
    for separator in ["", "-", "-", "", ":", ":"].into_iter().skip(fields.len()) {
        if tokens.is("]") && !matches!(fields.len(), 1 | 2) {
            fields.push(Some(Expression { form: Form::Integer(0), place: tokens.place() }));
            continue;
        }
        if !separator.is_empty() {
            tokens.expect(separator)?;
        }
        fields.push(field(tokens)?);
    }
    for (field, (name, range)) in fields.iter().zip(FIELDS) {
        if let Some(Expression { form: Form::Integer(value), place }) = field
            && !range.contains(value)
        {
            return Err(place.remark(format!("there is no {name} {value}")));
        }
    }
    tokens.expect("]").map(|()| Timing::Calendar(fields))
}

fn field(tokens: &mut Tokens) -> Result<Option<Expression>> {
    let field = match *tokens.peek(0) {
        Token::Symbol("(") => return tokens.enclosed("(", ")").map(Some),
        Token::Symbol(".") => None,
        Token::Integer(value) => Some(Expression { form: Form::Integer(value), place: tokens.place() }),
        _ => return Err(tokens.unexpected("a whole number, `.`, or an expression in parentheses")),
    };
    tokens.skip();
    Ok(field)
}

/// One action, or a block of them.
fn actions(tokens: &mut Tokens) -> Result<Vec<Action>> {
    let depth = tokens.descend()?;
    let mut all = Vec::new();
    if tokens.eat("{") {
        while !tokens.eat("}") {
            all.extend(actions(tokens)?);
        }
    } else {
        all.push(action(tokens)?);
    }
    tokens.ascend(depth);
    Ok(all)
}

fn action(tokens: &mut Tokens) -> Result<Action> {
    if tokens.eat("!>") {
        let name = tokens.name("the name of an output")?;
        tokens.expect("(")?;
        let nothing = Expression { form: Form::Structure(Vec::new()), place: tokens.place() };
        let value = if tokens.is(")") { nothing } else { tokens.expression()? };
        tokens.expect(")")?;
        return end_of_an_action(tokens).map(|()| Action::Emit(name, value));
    }
    if tokens.eat("for") {
        tokens.expect("(")?;
        let variable = tokens.name("a variable")?;
        let first = tokens.enclosed(":", ",")?;
        let last = tokens.expression()?;
        tokens.expect(")")?;
        return Ok(Action::For(variable, [first, last], actions(tokens)?));
    }
    if let Some(advice) = habit_of_another_language(tokens) {
        return Err(tokens.place().remark(advice));
    }
    let first = tokens.condition()?;
    if tokens.eat("?") {
        let then = actions(tokens)?;
        return Ok(Action::If(first, then, if tokens.eat(":") { actions(tokens)? } else { Vec::new() }));
    }
    if !tokens.eat("=") {
        return Err(tokens.unexpected("`=` or `?`"));
    }
    let value = tokens.expression()?;
    end_of_an_action(tokens).map(|()| Action::Assign(first, value))
}

fn end_of_an_action(tokens: &mut Tokens) -> Result<()> {
    if tokens.is(":") {
        return Err(tokens.place().remark("an action ends with `;` even before a `:`"));
    }
    tokens.expect(";")
}

fn habit_of_another_language(tokens: &Tokens) -> Option<&'static str> {
    let updates = |sign: &&str| {
        tokens.is_at(1, sign) && (tokens.is_at(2, "=") || (tokens.is_at(2, sign) && tokens.is_at(3, ";")))
    };
    if tokens.is("if") {
        Some("there is no `if`; write `condition ? action : action`")
    } else if ["+", "-", "*", "/"].iter().any(updates) {
        Some("there is no `+=` or `++`; write `count = count + 1`")
    } else if tokens.is("new") || !tokens.is_a_name() || !matches!(tokens.peek(1), Token::Name(_)) {
        None
    } else if tokens.is_at(2, "(") {
        Some("to emit an event, write `!>Name(value)`")
    } else {
        Some("variables are not declared; write `count = 0`")
    }
}
