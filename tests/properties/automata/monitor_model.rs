//! A monitor does what the operational semantics of its paper says. The model has no index, and reduces nothing to a
//! kernel: it tries every transition of every state, with variables by name.

use std::collections::BTreeMap;
use std::rc::Rc;

use automata::{Event, Language};
use fastrand::Rng;
use laasie_tests::seeds::for_seeds;
use serde_json::json;

use super::Running;

const VARIABLES: [&str; 3] = ["x", "y", "z"];
/// State `Sn` and event `en` each have n arguments.
const STATES: usize = 3;

type Environment = BTreeMap<&'static str, i64>;

#[derive(Clone, Copy, PartialEq)]
enum Term {
    Blank,
    Constant(i64),
    Variable(&'static str),
    /// One more than a variable, modulo 3.
    Next(&'static str),
}

enum Condition {
    IsLive(usize, Vec<Term>),
    IsLess(Term, Term),
    Not(Box<Condition>),
    Both(Box<[Condition; 2]>),
    Either(Box<[Condition; 2]>),
}

enum Action {
    Ok,
    Error,
    Enter(usize, Vec<Term>),
    If(Condition, Box<[Action; 2]>),
    Inline(Rc<Body>),
}

struct Transition {
    event: usize,
    pattern: Vec<Term>,
    condition: Option<Condition>,
    actions: Vec<Action>,
}

struct Body {
    name: String,
    is_always: bool,
    is_hot: bool,
    parameters: Vec<&'static str>,
    transitions: Vec<Transition>,
}

struct Writer<'a> {
    rng: &'a mut Rng,
    text: String,
}

impl Writer<'_> {
    fn say(&mut self, spellings: &[&str]) {
        self.text += spellings[self.rng.usize(..spellings.len())];
    }

    fn write(&mut self, term: Term) -> Term {
        self.text += &match term {
            Term::Blank => "_".into(),
            Term::Constant(constant) => constant.to_string(),
            Term::Variable(name) => name.into(),
            Term::Next(name) => format!("({name} + 1) % 3"),
        };
        term
    }

    fn term(&mut self, scope: &[&'static str]) -> Term {
        match (self.rng.choice(scope), self.rng.u8(..6)) {
            (Some(name), 0..4) => Term::Variable(name),
            (Some(name), 4) => Term::Next(name),
            _ => Term::Constant(self.rng.i64(0..3)),
        }
    }

    fn call(&mut self, name: &str, count: usize, mut argument: impl FnMut(&mut Self) -> Term) -> Vec<Term> {
        self.text += &format!("{name}(");
        let mut each = |position| {
            self.text += if position > 0 { ", " } else { "" };
            let term = argument(self);
            self.write(term)
        };
        let arguments = (0..count).map(&mut each).collect();
        self.text += ")";
        arguments
    }

    fn condition(&mut self, scope: &[&'static str]) -> Condition {
        self.text += "(";
        let condition = match self.rng.u8(..9) {
            0..2 => {
                self.say(&["!", "¬"]);
                Condition::Not(self.condition(scope).into())
            }
            choice @ 2..4 => {
                let left = self.condition(scope);
                self.say(if choice == 2 { &[" && ", " ∧ "] } else { &[" || ", " ∨ "] });
                let sides = [left, self.condition(scope)].into();
                if choice == 2 { Condition::Both(sides) } else { Condition::Either(sides) }
            }
            4 => {
                let [left, right] = [(); 2].map(|()| self.term(scope));
                self.write(left);
                self.text += " < ";
                Condition::IsLess(left, self.write(right))
            }
            _ => {
                let state = self.rng.usize(..STATES);
                let argument =
                    |this: &mut Self| if this.rng.u8(..3) == 0 { Term::Blank } else { this.term(scope) };
                Condition::IsLive(state, self.call(&format!("S{state}"), state, argument))
            }
        };
        self.text += ")";
        condition
    }

    fn action(&mut self, scope: &[&'static str], depth: usize) -> Action {
        match self.rng.u8(..10) {
            0 => {
                self.text += "ok";
                Action::Ok
            }
            1..3 => {
                self.text += "error";
                Action::Error
            }
            3 => {
                self.text += "if (";
                let condition = self.condition(scope);
                let branches = [") then ", " else "].map(|word| {
                    self.text += word;
                    self.action(scope, depth)
                });
                Action::If(condition, branches.into())
            }
            4 if depth < 2 => Action::Inline(self.body(None, scope, depth + 1)),
            _ => {
                let state = self.rng.usize(..STATES);
                Action::Enter(state, self.call(&format!("S{state}"), state, |this| this.term(scope)))
            }
        }
    }

    fn transitions(&mut self, parameters: &[&'static str], depth: usize) -> Vec<Transition> {
        let mut all = Vec::new();
        for _ in 0..self.rng.usize(1..4) {
            let mut scope = parameters.to_vec();
            let event = self.rng.usize(..STATES);
            let pattern = self.call(&format!("\ne{event}"), event, |this| match this.rng.usize(..8) {
                0 => Term::Blank,
                1 => Term::Constant(this.rng.i64(0..3)),
                other => {
                    let name = VARIABLES[other % 3];
                    scope.extend((!scope.contains(&name)).then_some(name));
                    Term::Variable(name)
                }
            });
            let condition = (self.rng.u8(..3) == 0).then(|| {
                self.text += " :: ";
                self.condition(&scope)
            });
            self.say(&[" -> ", " → "]);
            let mut actions = vec![self.action(&scope, depth)];
            while self.rng.u8(..4) == 0 {
                self.text += ", ";
                actions.push(self.action(&scope, depth));
            }
            all.push(Transition { event, pattern, condition, actions });
        }
        all
    }

    fn body(&mut self, name: Option<String>, parameters: &[&'static str], depth: usize) -> Rc<Body> {
        let is_always = self.rng.u8(..5) == 0;
        let is_hot = self.rng.bool();
        self.text +=
            &format!("\n{}{}", if is_always { "always " } else { "" }, if is_hot { "hot " } else { "" });
        let inlined = format!("{}@{}", if is_hot { "hot" } else { "state" }, self.text.split('\n').count());
        self.text +=
            &name.as_ref().map_or("{".into(), |name| format!("{name}({}) {{", parameters.join(", ")));
        let transitions = self.transitions(parameters, depth);
        self.text += "}";
        Body { name: name.unwrap_or(inlined), is_always, is_hot, parameters: parameters.into(), transitions }
            .into()
    }
}

#[derive(Clone)]
struct State(Rc<Body>, Environment);

impl State {
    fn spelled(&self) -> String {
        let Self(body, environment) = self;
        let values: Vec<String> = body.parameters.iter().map(|name| environment[name].to_string()).collect();
        if values.is_empty() { body.name.clone() } else { format!("{}({})", body.name, values.join(", ")) }
    }
}

struct Model {
    named: Vec<Rc<Body>>,
    configuration: BTreeMap<String, State>,
}

fn value(term: Term, environment: &Environment) -> Option<i64> {
    match term {
        Term::Blank => None,
        Term::Constant(constant) => Some(constant),
        Term::Variable(name) => environment.get(name).copied(),
        Term::Next(name) => Some((environment[name] + 1) % 3),
    }
}

impl Model {
    fn holds(&self, condition: &Condition, environment: &Environment) -> bool {
        match condition {
            Condition::IsLess(left, right) => value(*left, environment) < value(*right, environment),
            Condition::Not(inner) => !self.holds(inner, environment),
            Condition::Both(sides) => sides.iter().all(|side| self.holds(side, environment)),
            Condition::Either(sides) => sides.iter().any(|side| self.holds(side, environment)),
            Condition::IsLive(state, terms) => self.configuration.values().any(|State(body, own)| {
                let fits =
                    |(term, name): (&Term, &str)| value(*term, environment).is_none_or(|it| it == own[name]);
                Rc::ptr_eq(body, &self.named[*state]) && terms.iter().zip(VARIABLES).all(fits)
            }),
        }
    }

    /// Gives the status flag.
    fn act(&self, action: &Action, environment: &Environment, next: &mut Vec<State>) -> bool {
        match action {
            Action::Ok => {}
            Action::Error => return false,
            Action::Inline(body) => next.push(State(body.clone(), environment.clone())),
            Action::Enter(state, terms) => {
                let values = terms.iter().map(|term| value(*term, environment).unwrap());
                next.push(State(self.named[*state].clone(), VARIABLES.into_iter().zip(values).collect()));
            }
            Action::If(condition, branches) => {
                return self.act(
                    &branches[usize::from(!self.holds(condition, environment))],
                    environment,
                    next,
                );
            }
        }
        true
    }

    /// Gives the states that went to `error`.
    fn take(&mut self, event: usize, arguments: &[i64]) -> Vec<String> {
        let mut next = Vec::new();
        let mut errors = Vec::new();
        for (spelled, state @ State(body, own)) in &self.configuration {
            let mut flags = Vec::new();
            for Transition { pattern, condition, actions, .. } in
                body.transitions.iter().filter(|it| it.event == event)
            {
                let mut environment = own.clone();
                let matches = pattern.iter().zip(arguments).all(|(term, given)| match term {
                    Term::Variable(name) => environment.entry(name).or_insert(*given) == given,
                    _ => value(*term, &environment).is_none_or(|wanted| wanted == *given),
                });
                if matches && condition.as_ref().is_none_or(|condition| self.holds(condition, &environment)) {
                    flags.extend(actions.iter().map(|action| self.act(action, &environment, &mut next)));
                }
            }
            next.extend((flags.is_empty() || body.is_always).then(|| state.clone()));
            errors.extend(flags.contains(&false).then(|| spelled.clone()));
        }
        self.configuration = next.into_iter().map(|state| (state.spelled(), state)).collect();
        errors
    }
}

fn states_of(violations: &[Event]) -> Vec<String> {
    let mut states: Vec<String> =
        violations.iter().map(|it| it.value["state"].as_str().unwrap().into()).collect();
    states.sort();
    states
}

#[test]
fn a_monitor_takes_every_transition_that_an_event_matches() {
    let mut violations = 0;
    let mut most_live = 0;
    for_seeds(1500, |rng| {
        let mut writer = Writer { rng, text: "monitor M {".into() };
        let transitions = writer.transitions(&[], 0);
        let start = Body {
            name: "start".into(),
            is_always: true,
            is_hot: false,
            parameters: Vec::new(),
            transitions,
        };
        let named =
            (0..STATES).map(|state| writer.body(Some(format!("S{state}")), &VARIABLES[..state], 0)).collect();
        let source = writer.text + "}";
        let configuration = [("start".into(), State(start.into(), Environment::new()))].into();
        let mut model = Model { named, configuration };
        let mut running = Running::of(Language::Daut, &source);
        let mut never_restarted = Running::of(Language::Daut, &source);

        for _ in 0..40 {
            let event = rng.usize(..STATES);
            let arguments: Vec<i64> = (0..event).map(|_| rng.i64(0..3)).collect();
            for each in [&mut running, &mut never_restarted] {
                each.out.clear();
                each.take(0, &format!("e{event}"), json!(arguments));
            }
            assert_eq!(states_of(&running.out), model.take(event, &arguments), "{source}");
            assert_eq!(running.out, never_restarted.out, "{source}");
            assert_eq!(running.machine.live(), model.configuration.len(), "{source}");
            violations += running.out.len();
            most_live = most_live.max(running.machine.live());
            if rng.u8(..8) == 0 {
                running.restart();
            }
        }
        let hot: Vec<_> =
            model.configuration.into_iter().filter(|(_, it)| it.0.is_hot).map(|(it, _)| it).collect();
        assert_eq!(states_of(&running.machine.unfinished()), hot, "{source}");
    });
    assert!(violations > 1000 && most_live > 32, "{violations} violations, and at most {most_live} states");
}
