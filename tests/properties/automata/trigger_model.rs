//! A trigger does what its regular expression says. The model has no automaton: for each event it goes through the
//! whole expression again with every event so far, and it searches for a way to finish a match.

use std::collections::{BTreeMap, BTreeSet};

use automata::{Language, Program, Time};
use fastrand::Rng;
use laasie_tests::seeds::for_seeds;
use serde_json::{Value as Json, json};

use super::Running;

/// The events are 0 and 1, and the timers come after them.
type Symbol = usize;
const EVENTS: [&str; 2] = ["A", "B"];
/// The expressions are so small that a match which takes more events than this is not to be expected.
const LONGEST_SEARCH: usize = 9;

enum Regex {
    Symbol(Symbol),
    Any,
    Action(usize),
    Then(Box<Regex>, Box<Regex>),
    Or(Box<Regex>, Box<Regex>),
    And(Box<Regex>, Box<Regex>),
    Less(Box<Regex>, Box<Regex>),
    Repeat(Box<Regex>, usize, Option<usize>),
}

#[derive(Default)]
struct Writer {
    text: String,
    /// The milliseconds of each timer.
    timers: Vec<Time>,
    /// For each action, whether it is to the right of a `-`.
    actions: Vec<bool>,
}

impl Writer {
    /// It has at most `size` markers, with its repetitions written out.
    fn regex(&mut self, rng: &mut Rng, size: usize, is_subtracted: bool) -> Regex {
        self.text += "(";
        let before = (rng.u8(..6) == 0).then(|| self.action(is_subtracted));
        let mut regex = match rng.u8(..12) {
            0..3 if size > 1 => self.pair(rng, size, " ", Regex::Then, is_subtracted),
            3..5 if size > 1 => self.pair(rng, size, " | ", Regex::Or, is_subtracted),
            5 if size > 1 => self.pair(rng, size, " & ", Regex::And, is_subtracted),
            6 if size > 1 => self.pair(rng, size, " - ", Regex::Less, is_subtracted),
            7..10 => {
                let multipliers = [("*", 0, None), ("+", 1, None), ("?", 0, Some(1)), ("{2}", 2, Some(2))];
                let more = [("{0,2}", 0, Some(2)), ("{1,}", 1, None), ("*", 0, None), ("{0}", 0, Some(0))];
                let (text, least, most) = rng.choice([multipliers, more].concat()).unwrap();
                let body = self.regex(rng, size.div_ceil(most.unwrap_or(1).max(1)), is_subtracted);
                self.text += text;
                Regex::Repeat(body.into(), least, most)
            }
            _ => self.marker(rng),
        };
        if let Some(before) = before {
            regex = Regex::Then(before.into(), regex.into());
        }
        if rng.u8(..3) == 0 {
            regex = Regex::Then(regex.into(), self.action(is_subtracted).into());
        }
        self.text += ")";
        regex
    }

    fn pair(
        &mut self,
        rng: &mut Rng,
        size: usize,
        operator: &str,
        join: fn(Box<Regex>, Box<Regex>) -> Regex,
        is_subtracted: bool,
    ) -> Regex {
        let share = rng.usize(1..size);
        self.text += "(";
        let left = self.regex(rng, share, is_subtracted);
        self.text += operator;
        let right = self.regex(rng, size - share, is_subtracted || operator == " - ");
        self.text += ")";
        join(left.into(), right.into())
    }

    fn marker(&mut self, rng: &mut Rng) -> Regex {
        match rng.usize(..7) {
            0 if self.timers.len() < 2 => {
                let length = rng.i64(2..4);
                self.text += &format!("elapse[{length} milliseconds]()");
                self.timers.push(length);
                Regex::Symbol(1 + self.timers.len())
            }
            0..3 => {
                self.text += ".";
                Regex::Any
            }
            other => {
                self.text += &format!("{}()", EVENTS[other % 2]);
                Regex::Symbol(other % 2)
            }
        }
    }

    fn action(&mut self, is_subtracted: bool) -> Regex {
        self.text += &format!(" {{ !>Did({}); }} ", self.actions.len());
        self.actions.push(is_subtracted);
        Regex::Action(self.actions.len() - 1)
    }
}

/// What an expression makes of a word, from one position on.
#[derive(Default)]
struct Walk {
    /// Where its matches end.
    ends: BTreeSet<usize>,
    /// Whether it has a path that takes the whole word, and the actions that such paths then reach.
    has_a_path: bool,
    actions: BTreeSet<usize>,
}

impl Walk {
    fn ending_at(end: usize, word: &[Symbol]) -> Self {
        Self { ends: [end].into(), has_a_path: end == word.len(), actions: BTreeSet::new() }
    }

    fn or(mut self, other: Self) -> Self {
        self.ends.extend(other.ends);
        self.actions.extend(other.actions);
        self.has_a_path |= other.has_a_path;
        self
    }

    fn then(mut self, next: &Regex, word: &[Symbol]) -> Self {
        std::mem::take(&mut self.ends).into_iter().fold(self, |all, end| all.or(next.walk(word, end)))
    }
}

/// The actions that an expression can begin with and end with, and whether it can be passed with no event.
#[derive(Default)]
struct Edges {
    first: Vec<usize>,
    last: Vec<usize>,
    is_passable: bool,
}

impl Regex {
    fn walk(&self, word: &[Symbol], start: usize) -> Walk {
        let here = Walk::ending_at(start, word);
        match self {
            Self::Symbol(_) | Self::Any if start == word.len() => {
                Walk { has_a_path: true, ..Walk::default() }
            }
            Self::Symbol(symbol) if word[start] == *symbol => Walk::ending_at(start + 1, word),
            Self::Any if word[start] < EVENTS.len() => Walk::ending_at(start + 1, word),
            Self::Symbol(_) | Self::Any => Walk::default(),
            Self::Action(action) => {
                Walk { actions: here.has_a_path.then_some(*action).into_iter().collect(), ..here }
            }
            Self::Then(first, second) => first.walk(word, start).then(second, word),
            Self::Or(left, right) => left.walk(word, start).or(right.walk(word, start)),
            Self::And(left, right) | Self::Less(left, right) => {
                let needs_both = matches!(self, Self::And(..));
                let left = left.walk(word, start);
                let right = right.walk(word, start);
                let ends = if needs_both { &left.ends & &right.ends } else { &left.ends - &right.ends };
                let has_a_path = left.has_a_path && (right.has_a_path || !needs_both);
                Walk {
                    ends,
                    has_a_path,
                    actions: if has_a_path { &left.actions | &right.actions } else { [].into() },
                }
            }
            Self::Repeat(body, least, most) => {
                let mut all = (0..*least).fold(here, |walk, _| walk.then(body, word));
                let mut fresh = all.ends.clone();
                for _ in *least..most.unwrap_or(usize::MAX) {
                    let again = Walk { ends: fresh, ..Walk::default() }.then(body, word);
                    fresh = &again.ends - &all.ends;
                    all = all.or(again);
                    if fresh.is_empty() {
                        break;
                    }
                }
                all
            }
        }
    }

    /// Adds each pair of actions of which the first can lead to the second with no event.
    fn edges(&self, leads: &mut BTreeSet<(usize, usize)>) -> Edges {
        let link = |leads: &mut BTreeSet<_>, from: &[usize], to: &[usize]| {
            leads.extend(from.iter().flat_map(|from| to.iter().map(|to| (*from, *to))));
        };
        match self {
            Self::Symbol(_) | Self::Any => Edges::default(),
            Self::Action(action) => Edges { first: vec![*action], last: vec![*action], is_passable: true },
            Self::Repeat(_, _, Some(0)) => Edges { is_passable: true, ..Edges::default() },
            Self::Repeat(body, least, most) => {
                let body = body.edges(leads);
                if *most != Some(1) {
                    link(leads, &body.last, &body.first);
                }
                Edges { is_passable: body.is_passable || *least == 0, ..body }
            }
            Self::Then(a, b) => {
                let [mut a, mut b] = [a, b].map(|side| side.edges(leads));
                link(leads, &a.last, &b.first);
                a.first.extend(b.first.iter().filter(|_| a.is_passable));
                b.last.extend(a.last.iter().filter(|_| b.is_passable));
                Edges { first: a.first, last: b.last, is_passable: a.is_passable && b.is_passable }
            }
            Self::Or(a, b) | Self::And(a, b) | Self::Less(a, b) => {
                let [a, b] = [a, b].map(|side| side.edges(leads));
                let is_passable = a.is_passable || b.is_passable;
                Edges { first: [a.first, b.first].concat(), last: [a.last, b.last].concat(), is_passable }
            }
        }
    }
}

#[derive(Default)]
struct Group {
    word: Vec<Symbol>,
    /// When it is due, how many were set before it, and its symbol.
    timer: Option<(Time, usize, Symbol)>,
}

struct Model {
    regex: Regex,
    written: Writer,
    leads: BTreeSet<(usize, usize)>,
    groups: BTreeMap<u8, Group>,
    timers_set: usize,
    out: Vec<Json>,
}

impl Model {
    fn symbols(&self) -> std::ops::Range<Symbol> {
        0..EVENTS.len() + self.written.timers.len()
    }

    fn can_match(&self, word: &[Symbol], within: usize) -> bool {
        let walk = self.regex.walk(word, 0);
        let longer = |symbol| self.can_match(&[word, &[symbol]].concat(), within - 1);
        walk.ends.contains(&word.len()) || (walk.has_a_path && within > 0 && self.symbols().any(longer))
    }

    fn is_feasible(&self, word: &[Symbol], next: Symbol) -> bool {
        self.can_match(&[word, &[next]].concat(), LONGEST_SEARCH)
    }

    fn act(&mut self, mut actions: BTreeSet<usize>, now: Time) {
        let must_wait = |action: usize, for_one: usize| {
            self.leads.contains(&(for_one, action)) && !self.leads.contains(&(action, for_one))
        };
        while let Some(&first) = actions.first() {
            let next = actions.iter().copied().find(|it| !actions.iter().any(|other| must_wait(*it, *other)));
            self.out.push(json!([now, "Did", actions.take(&next.unwrap_or(first))]));
        }
    }

    /// The group has had just this word.
    fn arrive(&mut self, key: u8, word: Vec<Symbol>, now: Time) {
        self.act(self.regex.walk(&word, 0).actions, now);
        let next: Vec<Symbol> = self.symbols().filter(|symbol| self.is_feasible(&word, *symbol)).collect();
        let timer = |symbol: &Symbol| {
            Some((now + self.written.timers[symbol.checked_sub(2)?], self.timers_set, *symbol))
        };
        let timer = next.iter().filter_map(timer).min();
        self.timers_set += 1;
        match next.is_empty() {
            true => self.groups.remove(&key),
            false => self.groups.insert(key, Group { word, timer }),
        };
    }

    fn advance(&mut self, until: Time) {
        while let Some(((time, _, symbol), key)) =
            self.groups.iter().filter_map(|(key, group)| Some((group.timer?, *key))).min()
            && time <= until
        {
            self.arrive(key, [&self.groups[&key].word[..], &[symbol]].concat(), time);
        }
    }

    fn take(&mut self, key: u8, symbol: Symbol, now: Time) {
        let Some(Group { word, .. }) = self.groups.get(&key) else {
            return self.out.push(json!([now, "$error", 2]));
        };
        let longer = [&word[..], &[symbol]].concat();
        if self.is_feasible(word, symbol) {
            return self.arrive(key, longer, now);
        }
        let mut actions = self.regex.walk(&longer, 0).actions;
        actions.retain(|action| self.written.actions[*action]);
        self.act(actions, now);
        self.out.push(json!([now, "$error", 2]));
    }
}

#[test]
fn a_trigger_follows_every_feasible_path() {
    let mut seen = BTreeMap::new();
    for_seeds(2500, |rng| {
        let mut written = Writer::default();
        let regex = written.regex(rng, 6, false);
        let mut leads = BTreeSet::new();
        regex.edges(&mut leads);
        let has_groups = rng.bool();
        let inputs = if has_groups { "long A group(A), long B group(B)" } else { "long A, long B" };
        let source = format!("in {inputs} out long Did {}", written.text);
        let mut model =
            Model { regex, written, leads, groups: BTreeMap::new(), timers_set: 0, out: Vec::new() };

        let can_match = model.can_match(&[], LONGEST_SEARCH);
        let mut running = match Program::load(Language::EventScript, &source) {
            Ok(program) if can_match && model.symbols().any(|first| model.is_feasible(&[], first)) => {
                Running::start(program, 0)
            }
            Ok(_) => return assert!(can_match, "{source}"),
            Err(error) if error.message.contains("for ever") => return,
            Err(error) => {
                return assert!(!can_match && error.message.contains("no sequence"), "{error}: {source}");
            }
        };
        if !has_groups {
            model.arrive(0, Vec::new(), 0);
        }
        let mut now = 0;
        for _ in 0..8 {
            now += rng.i64(0..4);
            let key = if has_groups { rng.u8(..2) } else { 0 };
            let event = rng.usize(..2);
            running.take(now, EVENTS[event], key.into());
            model.advance(now);
            if has_groups && !model.groups.contains_key(&key) {
                model.arrive(key, Vec::new(), now);
            }
            model.take(key, event, now);
            for operator in [" & ", " - ", "elapse", "{2}"].into_iter().filter(|it| source.contains(it)) {
                *seen.entry(operator).or_insert(0) += model.out.iter().filter(|it| it[1] == "Did").count();
            }
            assert_eq!(running.outputs(), Json::from(std::mem::take(&mut model.out)), "{source}");
            if rng.u8(..3) == 0 {
                running.restart();
            }
        }
    });
    assert!(seen.len() == 4 && seen.values().all(|actions| *actions > 100), "{seen:?}");
}
