//! What one event does. Every transition that it matches is taken, and every condition sees the states as they were
//! before it. So all of that is worked out here before anything is changed.

use smallvec::SmallVec;

use super::atom::Atom;
use super::configuration::{Atoms, Configuration, State};
use super::{Action, Argument, Term, Transition};
use crate::limits;
use crate::syntax::Operator;

#[derive(Default)]
pub(super) struct Step {
    pub left: SmallVec<[usize; 2]>,
    pub entered: SmallVec<[State; 1]>,
    /// A state's slot, and what went wrong in it.
    pub errors: Vec<(usize, String)>,
    steps: u64,
}

struct Scope<'a> {
    configuration: &'a Configuration,
    variables: SmallVec<[&'a Atom; 8]>,
}

impl Step {
    /// Nothing, if it takes too many steps.
    pub fn work_out(configuration: &Configuration, event: &str, arguments: &[Atom]) -> Option<Self> {
        let Configuration { monitors, slots, .. } = configuration;
        let mut concerned: SmallVec<[usize; 4]> = SmallVec::new();
        for lookup in monitors.lookups.get(event).into_iter().flatten() {
            let key = lookup.arguments.iter().filter_map(|argument| arguments.get(*argument));
            concerned.extend_from_slice(configuration.candidates(lookup.index, key));
        }
        concerned.sort_unstable_by_key(|slot| slots[*slot].serial);
        concerned.dedup();

        let mut step = Self::default();
        for slot in concerned {
            let state = &slots[slot];
            let kind = &monitors.kinds[state.kind];
            let mut has_moved = false;
            for transition in kind.transitions.iter().filter(|transition| *transition.event == *event) {
                let mut scope = Scope { configuration, variables: state.values.iter().collect() };
                step.steps += 1;
                if scope.matches(&transition.pattern, arguments) {
                    has_moved |= step.follow(transition, slot, &scope);
                }
                if step.steps > limits::STEPS {
                    return None;
                }
            }
            if has_moved && !kind.is_always {
                step.left.push(slot);
            }
        }
        Some(step)
    }

    /// Returns whether its condition held.
    fn follow(&mut self, transition: &Transition, slot: usize, scope: &Scope) -> bool {
        let line = transition.place.line;
        let holds = transition.condition.as_ref().map_or(Ok(true), |condition| self.holds(condition, scope));
        let actions = if holds == Ok(true) { &transition.actions[..] } else { &[] };
        let mut error = holds.as_ref().err().map(|cause| format!("fails at line {line}: {cause}"));
        for action in actions {
            match self.act(action, scope) {
                Ok(true) => {}
                Ok(false) => error = Some(format!("goes to `error` at line {line}")),
                Err(cause) => error = Some(format!("fails at line {line}: {cause}")),
            }
        }
        // A state is in error once for each event.
        if self.errors.last().is_none_or(|(last, _)| *last != slot) {
            self.errors.extend(error.map(|error| (slot, error)));
        }
        holds == Ok(true)
    }

    /// Gives the paper's flag, which is false for `error`.
    fn act(&mut self, action: &Action, scope: &Scope) -> Result<bool, String> {
        match action {
            Action::Ok => Ok(true),
            Action::Error => Ok(false),
            Action::Enter(kind, terms) => {
                let values = self.evaluate_all(terms, scope)?;
                self.steps += 4;
                self.entered.push(State { kind: *kind, values, serial: 0 });
                Ok(true)
            }
            Action::If(condition, then, otherwise) => {
                let chosen = if self.holds(condition, scope)? { then } else { otherwise };
                self.act(chosen, scope)
            }
        }
    }

    fn holds(&mut self, condition: &Term, scope: &Scope) -> Result<bool, String> {
        match self.evaluate(condition, scope)? {
            Atom::Boolean(holds) => Ok(holds),
            other => Err(format!("{other} is neither true nor false")),
        }
    }

    fn evaluate_all(&mut self, terms: &[Term], scope: &Scope) -> Result<Atoms, String> {
        terms.iter().map(|term| self.evaluate(term, scope)).collect()
    }

    fn evaluate(&mut self, term: &Term, scope: &Scope) -> Result<Atom, String> {
        if self.steps > limits::STEPS {
            return Err(String::new());
        }
        let atom = match term {
            Term::Constant(atom) => atom.clone(),
            Term::Variable(variable) => scope.variables[*variable].clone(),
            Term::IsLive(index, key) => {
                Atom::Boolean(scope.configuration.has(*index, &self.evaluate_all(key, scope)?))
            }
            Term::Not(inner) => Atom::Boolean(!self.holds(inner, scope)?),
            Term::Binary(Operator::And, left, right) => {
                Atom::Boolean(self.holds(left, scope)? && self.holds(right, scope)?)
            }
            Term::Binary(Operator::Or, left, right) => {
                Atom::Boolean(self.holds(left, scope)? || self.holds(right, scope)?)
            }
            Term::Binary(operator, left, right) => {
                self.evaluate(left, scope)?.combine(*operator, &self.evaluate(right, scope)?)?
            }
        };
        self.steps += 1 + atom.bytes() / 16;
        Ok(atom)
    }
}

impl<'a> Scope<'a> {
    fn matches(&mut self, pattern: &[Argument], arguments: &'a [Atom]) -> bool {
        let fits = |(wanted, given): (&Argument, &'a Atom)| match wanted {
            Argument::Any => true,
            Argument::Binds => {
                self.variables.push(given);
                true
            }
            Argument::Variable(variable) => self.variables[*variable] == given,
            Argument::Constant(constant) => constant == given,
        };
        pattern.len() == arguments.len() && pattern.iter().zip(arguments).all(fits)
    }
}
