//! What is allowed in a trigger, but is probably not meant.

use std::collections::{BTreeMap, BTreeSet};

use super::Trigger;
use super::code::{Action, Code};
use super::source::Timing;
use super::table::{Effect, can_reach};
use crate::syntax::{Place, Remark};

type Variables = BTreeSet<usize>;

/// How some actions use variables.
#[derive(Clone, Default)]
struct Usage {
    /// Those that may be read before these actions have set them, each with where.
    needs: BTreeMap<usize, Place>,
    /// Those that are sure to be set.
    sets: Variables,
}

pub(super) fn add(trigger: &Trigger, place: Place, warnings: &mut Vec<Remark>) {
    let Trigger { table, markers, variables, .. } = trigger;
    let mut read = Variables::new();
    let blocks: Vec<Usage> =
        trigger.blocks.iter().map(|block| Usage::default().after(block, &mut read)).collect();
    let timers: Vec<Usage> =
        markers.iter().map(|marker| Usage::of_timer(marker.timing.as_ref(), &mut read)).collect();
    let counters: Variables = trigger.blocks.iter().flat_map(|block| counters_of(block)).collect();
    for (_, unread) in
        variables.iter().enumerate().filter(|(at, _)| !read.contains(at) && !counters.contains(at))
    {
        warnings.push(unread.name.place.remark(format!("{} is set, but never read", unread.name)));
    }
    let (unset, reachable) = follow_variables(trigger, &blocks, &timers);
    for (variable, place) in unset {
        warnings.push(
            place.remark(format!("{} may be read here before it has been set", variables[variable].name)),
        );
    }

    let states = || reachable.iter().map(|state| &table.states[*state]);
    if let Some([first, second]) = states().find_map(|state| state.timers.first_chunk()) {
        let message = format!(
            "this timer may be due at the same time as the one at {}, which then wins",
            markers[*first].place
        );
        warnings.push(markers[*second].place.remark(message));
    }
    let effects = states().flat_map(|state| state.transitions.values()).map(|transition| &transition.effect);
    let matched: BTreeSet<usize> = effects.flat_map(|effect| effect.markers.iter().copied()).collect();
    for (_, marker) in markers.iter().enumerate().filter(|(marker, _)| !matched.contains(marker)) {
        warnings.push(marker.place.remark("no event can ever match here"));
    }
    let edges = table.states.iter().map(|state| state.onward().map(|(to, _)| to));
    let can_end = can_reach(table.states.iter().map(|state| state.is_final).collect(), edges);
    if !trigger.key.is_empty() && reachable.iter().any(|state| !can_end[*state]) {
        warnings.push(place.remark("this expression may never end, so a group would be kept for ever"));
    }
}

/// Gives the variables that may be read while unset, and the states that a run can reach.
fn follow_variables(
    trigger: &Trigger,
    blocks: &[Usage],
    timers: &[Usage],
) -> (BTreeMap<usize, Place>, Vec<usize>) {
    let mut unset = BTreeMap::new();
    let mut apply = |usage: &Usage, set: &mut Variables| {
        for (variable, place) in usage.needs.iter().filter(|(variable, _)| !set.contains(variable)) {
            unset.entry(*variable).or_insert(*place);
        }
        set.extend(&usage.sets);
    };
    // What is sure to be set in each state only shrinks, so this ends.
    let mut sure: BTreeMap<usize, Variables> = BTreeMap::new();
    let mut pending: Vec<(usize, &Effect, Option<usize>)> = vec![(0, &trigger.table.start, None)];
    while let Some((state, effect, from)) = pending.pop() {
        let mut set = from.map(|from| sure[&from].clone()).unwrap_or_default();
        set.extend(effect.markers.iter().filter_map(|marker| trigger.markers[*marker].variable));
        let here = &trigger.table.states[state];
        for usage in
            effect.blocks.iter().map(|it| &blocks[*it]).chain(here.timers.iter().map(|it| &timers[*it]))
        {
            apply(usage, &mut set);
        }
        match sure.get(&state) {
            Some(before) if before.is_subset(&set) => continue,
            Some(before) => set.retain(|variable| before.contains(variable)),
            None => {}
        }
        sure.insert(state, set);
        pending.extend(here.onward().map(|(to, effect)| (to, effect, Some(state))));
    }
    (unset, sure.into_keys().collect())
}

/// A `for` needs a variable, whether or not its body does.
fn counters_of(actions: &[Action]) -> Vec<usize> {
    let of_one = |action: &Action| match action {
        Action::For(variable, _, body) => [vec![*variable], counters_of(body)].concat(),
        Action::If(_, then, otherwise) => [counters_of(then), counters_of(otherwise)].concat(),
        _ => Vec::new(),
    };
    actions.iter().flat_map(of_one).collect()
}

impl Usage {
    fn of_timer(timing: Option<&Timing<Code>>, read: &mut Variables) -> Self {
        let mut usage = Self::default();
        match timing {
            None => {}
            Some(Timing::Elapse(code, _) | Timing::At(code)) => usage.read([code], read),
            Some(Timing::Calendar(fields)) => usage.read(fields.iter().flatten(), read),
        }
        usage
    }

    fn read<'a>(&mut self, codes: impl IntoIterator<Item = &'a Code>, read: &mut Variables) {
        for code in codes {
            code.each_read(&mut |variable, place| {
                read.insert(variable);
                if !self.sets.contains(&variable) {
                    self.needs.entry(variable).or_insert(place);
                }
            });
        }
    }

    fn after(mut self, actions: &[Action], read: &mut Variables) -> Self {
        for action in actions {
            match action {
                Action::Assign(variable, value) => {
                    self.read([value], read);
                    self.sets.insert(*variable);
                }
                Action::Store(member, value) => self.read([&member.of, &member.index, value], read),
                Action::Emit(_, value, _) => self.read([value], read),
                Action::If(condition, then, otherwise) => {
                    self.read([condition], read);
                    let then = self.clone().after(then, read);
                    self = Self { needs: then.needs, sets: self.sets }.after(otherwise, read);
                    self.sets.retain(|variable| then.sets.contains(variable));
                }
                Action::For(variable, bounds, body) => {
                    self.read(bounds, read);
                    let mut inside = self.clone();
                    inside.sets.insert(*variable);
                    self.needs = inside.after(body, read).needs;
                }
            }
        }
        self
    }
}
