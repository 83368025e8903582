//! Reading Daut. A monitor is read twice: first for the states that it declares, and then for its transitions, which
//! may name any of them.

use std::sync::Arc;

use super::terms::Names;
use super::{Action, Kind, Monitors, Term, Transition};
use crate::limits;
use crate::syntax::{Expression, Name, Place, Remark, Result, Token, Tokens};

const MODIFIERS: [&str; 3] = ["init", "always", "hot"];
const RESERVED: [&str; 6] = ["ok", "error", "if", "then", "else", "monitor"];
const AN_ACTION: &str = "`ok`, `error`, `if`, a state or `{`";

struct Parser<'a> {
    tokens: &'a mut Tokens,
    monitors: &'a mut Monitors,
    monitor: Arc<str>,
    /// Its named states.
    declared: Vec<usize>,
}

struct Modifiers {
    is_initial: bool,
    is_always: bool,
    is_hot: bool,
}

impl Monitors {
    pub fn compile(mut tokens: Tokens, warnings: &mut Vec<Remark>) -> Result<Self> {
        let mut monitors = Self::default();
        loop {
            tokens.expect("monitor")?;
            let name = tokens.name("the monitor's name")?;
            if monitors.kinds.iter().any(|kind| kind.monitor == name.text) {
                return Err(name.place.remark(format!("another monitor is named {name}")));
            }
            let first = monitors.kinds.len();
            let monitor = name.text.clone();
            Parser { tokens: &mut tokens, monitors: &mut monitors, monitor, declared: Vec::new() }
                .monitor()?;
            if !monitors.kinds[first..].iter().any(|kind| kind.is_initial) {
                warnings.push(name.place.remark(format!("{name} has no `init` state, so it checks nothing")));
            }
            if *tokens.peek(0) == Token::End {
                return Ok(monitors);
            }
        }
    }
}

impl Parser<'_> {
    fn monitor(mut self) -> Result<()> {
        self.tokens.expect("{")?;
        let start = self.tokens.at;
        let bodies = self.declare_states()?;
        let end = std::mem::replace(&mut self.tokens.at, start);

        if self.is_at_a_transition() {
            let modifiers = Modifiers { is_initial: true, is_always: true, is_hot: false };
            let name = Name { text: "start".into(), place: self.tokens.place() };
            let kind = self.add_kind(name, Vec::new(), &modifiers);
            while self.is_at_a_transition() {
                self.transition(kind)?;
            }
        }
        for (kind, body) in bodies {
            self.tokens.at = body;
            self.body(kind)?;
        }
        self.tokens.at = end;
        Ok(())
    }

    /// Goes to the monitor's end. Gives each state that has a body, with where that is.
    fn declare_states(&mut self) -> Result<Vec<(usize, usize)>> {
        while self.is_at_a_transition() {
            self.skip_transition()?;
        }
        let mut bodies = Vec::new();
        while !self.tokens.eat("}") {
            if self.is_at_a_transition() {
                let advice = "a transition belongs inside a state, or else before the monitor's first state";
                return Err(self.tokens.place().remark(advice));
            }
            let kind = self.declare_state()?;
            if self.tokens.is("{") {
                bodies.push((kind, self.tokens.at));
                self.skip_body()?;
            }
        }
        Ok(bodies)
    }

    fn declare_state(&mut self) -> Result<usize> {
        let modifiers = self.modifiers();
        let name = self.tokens.name("a state, a transition or `}`")?;
        let is_taken = self.declared.iter().any(|kind| self.monitors.kinds[*kind].name.text == name.text);
        if is_taken || RESERVED.contains(&&*name.text) {
            return Err(name
                .place
                .remark(format!("{name} has a meaning already, so it cannot name this state")));
        }
        let mut parameters = Vec::new();
        if self.tokens.eat("(") {
            for parameter in self.tokens.list(")", |tokens| tokens.name("a parameter"))? {
                if parameters.contains(&parameter.text) {
                    return Err(parameter.place.remark(format!("another parameter is named {parameter}")));
                }
                parameters.push(parameter.text);
            }
        }
        check_count(&parameters, name.place)?;
        if modifiers.is_initial && !parameters.is_empty() {
            return Err(name.place.remark("an `init` state cannot have parameters"));
        }
        let kind = self.add_kind(name, parameters, &modifiers);
        self.declared.push(kind);
        Ok(kind)
    }

    fn add_kind(&mut self, name: Name, parameters: Vec<Arc<str>>, modifiers: &Modifiers) -> usize {
        let Modifiers { is_initial, is_always, is_hot } = *modifiers;
        let kind = self.monitors.kinds.len();
        let all = (0..parameters.len()).collect();
        self.monitors.kinds.push(Kind {
            monitor: self.monitor.clone(),
            name,
            parameters,
            is_initial,
            is_always,
            is_hot,
            transitions: Vec::new(),
            indexes: Vec::new(),
        });
        self.monitors.index_of(kind, all);
        kind
    }

    fn modifiers(&mut self) -> Modifiers {
        let mut given = Vec::new();
        while let Some(modifier) = MODIFIERS.into_iter().find(|modifier| self.tokens.is(modifier)) {
            given.push(modifier);
            self.tokens.skip();
        }
        let [is_initial, is_always, is_hot] = MODIFIERS.map(|modifier| given.contains(&modifier));
        Modifiers { is_initial, is_always, is_hot }
    }

    /// A state and a transition begin alike, and differ after their parentheses.
    fn is_at_a_transition(&self) -> bool {
        let tokens = &*self.tokens;
        let is_inside =
            |distance: &usize| !tokens.is_at(*distance, ")") && *tokens.peek(*distance) != Token::End;
        let after = if tokens.is_at(1, "(") { (1..).take_while(is_inside).count() + 2 } else { 1 };
        tokens.is_a_name() && (tokens.is_at(after, "->") || tokens.is_at(after, "::"))
    }

    fn skip_transition(&mut self) -> Result<()> {
        self.head()?;
        self.skip_action()?;
        while self.tokens.eat(",") {
            self.skip_action()?;
        }
        Ok(())
    }

    fn skip_action(&mut self) -> Result<()> {
        let depth = self.tokens.descend()?;
        self.modifiers();
        if self.tokens.is("{") {
            self.skip_body()?;
        } else if self.tokens.eat("if") {
            self.tokens.enclosed("(", ")")?;
            for word in ["then", "else"] {
                self.tokens.expect(word)?;
                self.skip_action()?;
            }
        } else {
            let name = self.tokens.name(AN_ACTION)?;
            if RESERVED.contains(&&*name.text) && self.tokens.is("(") {
                return Err(self.tokens.place().remark(format!("{name} takes no arguments")));
            }
            self.arguments()?;
        }
        self.tokens.ascend(depth);
        Ok(())
    }

    fn skip_body(&mut self) -> Result<()> {
        self.tokens.expect("{")?;
        while !self.tokens.eat("}") {
            self.skip_transition()?;
        }
        Ok(())
    }

    fn body(&mut self, kind: usize) -> Result<()> {
        self.tokens.expect("{")?;
        while !self.tokens.eat("}") {
            self.transition(kind)?;
        }
        Ok(())
    }

    fn arguments(&mut self) -> Result<Vec<Expression>> {
        if self.tokens.eat("(") { self.tokens.list(")", Tokens::expression) } else { Ok(Vec::new()) }
    }

    /// A transition up to its arrow: the event, its pattern, and the condition.
    fn head(&mut self) -> Result<(Name, Vec<Expression>, Option<Expression>)> {
        let event = self.tokens.name("an event's name or `}`")?;
        let pattern = self.arguments()?;
        let condition = self.tokens.eat("::").then(|| self.tokens.expression()).transpose()?;
        self.tokens.expect("->")?;
        Ok((event, pattern, condition))
    }

    fn names<'b>(&'b mut self, variables: &'b mut Vec<Arc<str>>) -> Names<'b> {
        Names { monitors: self.monitors, declared: &self.declared, variables }
    }

    fn transition(&mut self, kind: usize) -> Result<()> {
        let (event, pattern, condition) = self.head()?;
        let mut variables = self.monitors.kinds[kind].parameters.clone();
        let mut names = self.names(&mut variables);
        let pattern = pattern.iter().map(|argument| names.argument(argument)).collect::<Result<_>>()?;
        let condition = condition.map(|condition| names.term(&condition)).transpose()?;
        check_count(&variables, event.place)?;

        let mut actions = vec![self.action(&mut variables)?];
        while self.tokens.eat(",") {
            actions.push(self.action(&mut variables)?);
        }
        let transition = Transition { event: event.text, pattern, condition, actions, place: event.place };
        self.monitors.add_transition(kind, transition);
        Ok(())
    }

    fn action(&mut self, variables: &mut Vec<Arc<str>>) -> Result<Action> {
        let place = self.tokens.place();
        if self.tokens.eat("ok") {
            return Ok(Action::Ok);
        }
        if self.tokens.eat("error") {
            return Ok(Action::Error);
        }
        if self.tokens.eat("if") {
            let condition = self.tokens.enclosed("(", ")")?;
            let condition = self.names(variables).term(&condition)?;
            self.tokens.expect("then")?;
            let then = self.action(variables)?;
            self.tokens.expect("else")?;
            return Ok(Action::If(condition, then.into(), self.action(variables)?.into()));
        }
        if self.tokens.is("{") || MODIFIERS.iter().any(|modifier| self.tokens.is(modifier)) {
            return self.inlined_state(variables, place);
        }
        let name = self.tokens.name(AN_ACTION)?;
        let arguments = self.arguments()?;
        let mut names = self.names(variables);
        let kind = names.state(&name, arguments.len())?;
        Ok(Action::Enter(kind, arguments.iter().map(|argument| names.term(argument)).collect::<Result<_>>()?))
    }

    /// Its parameters are all the variables that it can see.
    fn inlined_state(&mut self, variables: &[Arc<str>], place: Place) -> Result<Action> {
        let modifiers = self.modifiers();
        if modifiers.is_initial {
            return Err(place.remark("a state inside a transition cannot be `init`"));
        }
        let adjective = if modifiers.is_hot { "hot" } else { "state" };
        let name = Name { text: format!("{adjective}@{}", place.line).into(), place };
        let kind = self.add_kind(name, variables.to_vec(), &modifiers);
        self.body(kind)?;
        Ok(Action::Enter(kind, (0..variables.len()).map(Term::Variable).collect()))
    }
}

fn check_count(variables: &[Arc<str>], place: Place) -> Result<()> {
    match variables.len() > limits::VARIABLES {
        true => Err(place.remark(format!("there may be at most {} variables here", limits::VARIABLES))),
        false => Ok(()),
    }
}
