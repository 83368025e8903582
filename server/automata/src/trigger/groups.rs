//! A running trigger: one run through its table for each key that is live. A program without `group` has one run,
//! whose key is empty.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::evaluate::{Cause, Evaluation, Exhausted, read};
use super::memory::{CELL_BYTES, Memory, Value};
use super::table::Effect;
use super::types::Type;
use super::{EarlierWaits, Symbol, Trigger};
use crate::slots::{Part, Slots};
use crate::syntax::abridged;
use crate::{Event, Time, Timer, limits};

pub(crate) struct Groups {
    trigger: Arc<Trigger>,
    earlier: Arc<[EarlierWaits]>,
    pub slots: Slots<Group>,
    by_key: HashMap<Vec<Value>, usize>,
    /// Timers that are due together fire in the order in which they were set.
    by_alarm: BTreeMap<(Time, u64), usize>,
    next_serial: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Group {
    key: Vec<Value>,
    state: usize,
    memory: Memory,
    alarm: Option<Alarm>,
}

/// The earliest of a state's timers.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Alarm {
    time: Time,
    serial: u64,
    marker: usize,
    /// How many of the group's timers have just fired at this same time.
    repeats: u32,
}

/// What a marker may bind.
type Carried<'a> = (&'a Json, &'a Type);

impl Part for Group {
    fn memory(&self) -> u64 {
        let key: u64 = self.key.iter().map(|part| 2 * CELL_BYTES + part.bytes()).sum();
        self.memory.bytes().saturating_add(256 + key)
    }
}

impl Groups {
    fn new(trigger: Arc<Trigger>, earlier: Arc<[EarlierWaits]>, slots: Slots<Group>) -> Self {
        Self { trigger, earlier, slots, by_key: HashMap::new(), by_alarm: BTreeMap::new(), next_serial: 0 }
    }

    pub fn start(
        trigger: Arc<Trigger>,
        earlier: Arc<[EarlierWaits]>,
        now: Time,
        out: &mut Vec<Event>,
    ) -> Self {
        let mut groups = Self::new(trigger, earlier, Slots::new());
        if groups.trigger.key.is_empty() {
            let only = groups.begin(Vec::new(), now, out);
            groups.put_back(only, now, out);
        }
        groups
    }

    pub fn restore(
        trigger: Arc<Trigger>,
        earlier: Arc<[EarlierWaits]>,
        pages: &[(usize, String)],
    ) -> Option<Self> {
        let mut groups = Self::new(trigger, earlier, Slots::restore(pages)?);
        let Self { trigger, slots, by_key, by_alarm, next_serial, .. } = &mut groups;
        for (slot, group) in slots.iter() {
            let state = trigger.table.states.get(group.state)?;
            let is_plain = group.key.iter().all(|part| !matches!(part, Value::Reference { .. }));
            let fits = is_plain
                && group.key.len() == trigger.key.len()
                && group.memory.fits(trigger.variables.len());
            if !fits || by_key.insert(group.key.clone(), slot).is_some() {
                return None;
            }
            if let Some(Alarm { time, serial, marker, .. }) = group.alarm {
                *next_serial = serial.checked_add(1)?.max(*next_serial);
                if !state.timers.contains(&marker) || by_alarm.insert((time, serial), slot).is_some() {
                    return None;
                }
            }
        }
        Some(groups)
    }

    pub fn take(&mut self, event: &Event, now: Time, out: &mut Vec<Event>) {
        let trigger = self.trigger.clone();
        let Some(input) = trigger.inputs.iter().find(|input| input.name == event.name) else {
            return out
                .push(Cause::Undeclared.event(now, format!("no `in` declares `{}`", abridged(&event.name))));
        };
        let mut scratch = Memory::new(1);
        match read(&event.value, &input.value, &mut scratch) {
            Ok(value) => scratch.assign(0, value),
            Err(cause) => {
                return out
                    .push(Cause::WrongType.event(now, format!("`{}` was left out: {cause}", input.name)));
            }
        }
        let mut sorting = Evaluation::new(&trigger, &mut scratch, &[], now, out);
        let (key, symbol) = match sorting
            .evaluate_all(&input.key)
            .and_then(|it| Ok((it, sorting.evaluate(&input.symbol)?)))
        {
            Ok((key, symbol)) => (key, symbol.long() as Symbol),
            Err(exhausted) => return out.push(exhausted.event(now)),
        };

        let mut group = match self.by_key.get(&key).copied().and_then(|slot| self.take_out(slot)) {
            Some(group) => group,
            None if key.is_empty() => return out.push(self.unexpected(symbol, &key, None, now)),
            None => self.begin(key, now, out),
        };
        let transition = trigger.table.states[group.state].transitions.get(&symbol);
        if let Some(transition) = transition {
            self.run(
                &mut group,
                &transition.effect,
                Some((&event.value, &input.value)),
                transition.to,
                now,
                out,
            );
        }
        if transition.is_none_or(|transition| transition.to.is_none()) {
            out.push(self.unexpected(symbol, &group.key, Some(group.state), now));
        }
        self.put_back(group, now, out);
    }

    fn unexpected(&self, symbol: Symbol, key: &[Value], state: Option<usize>, now: Time) -> Event {
        let Trigger { classes, table, .. } = &*self.trigger;
        let mut wanted: Vec<String> = Vec::new();
        for (symbol, transition) in state.iter().flat_map(|state| &table.states[*state].transitions) {
            let name = classes.get(*symbol).map_or("a timer".into(), |class| format!("`{class}`"));
            if transition.to.is_some() && !wanted.contains(&name) {
                wanted.push(name);
            }
        }
        let why = if wanted.is_empty() {
            "has ended".into()
        } else {
            format!("is waiting for {}", wanted.join(" or "))
        };
        Cause::Unexpected.event(now, format!("`{}` was left out: {} {why}", classes[symbol], spelled(key)))
    }

    /// Gives the time of the timer that it fired, if one was due.
    pub fn fire(&mut self, until: Time, out: &mut Vec<Event>) -> Option<Time> {
        let (_, &slot) = self.by_alarm.first_key_value().filter(|((time, _), _)| *time <= until)?;
        let trigger = self.trigger.clone();
        let mut group = self.take_out(slot)?;
        let Alarm { time, marker, repeats, .. } = group.alarm?;
        let transition = &trigger.table.states[group.state].transitions[&(trigger.classes.len() + marker)];
        self.run(&mut group, &transition.effect, Some((&time.into(), &Type::Time)), transition.to, time, out);

        if let Some(next) = group.alarm.as_mut().filter(|next| next.time == time) {
            next.repeats = repeats + 1;
            if next.repeats >= limits::TIMERS_AT_ONE_TIME {
                let place = trigger.markers[next.marker].place;
                let message =
                    format!("{place}: this timer keeps firing while no time passes, so it was not set again");
                out.push(Cause::Limit.event(time, message));
                group.alarm = None;
            }
        }
        self.put_back(group, time, out);
        Some(time)
    }

    pub fn timers(&self) -> impl ExactSizeIterator<Item = Timer> {
        self.by_alarm.iter().map(|((time, _), slot)| {
            let Group { key, alarm, .. } = &self.slots[*slot];
            let place = self.trigger.markers[alarm.map_or(0, |alarm| alarm.marker)].place;
            Timer { time: *time, group: key.iter().map(Json::from).collect(), place }
        })
    }

    fn begin(&mut self, key: Vec<Value>, now: Time, out: &mut Vec<Event>) -> Group {
        let mut group =
            Group { key, state: 0, memory: Memory::new(self.trigger.variables.len()), alarm: None };
        let start = self.trigger.table.start.clone();
        self.run(&mut group, &start, None, Some(0), now, out);
        group
    }

    /// Runs what an event has reached. If that leads `to` a state, it then sets that state's timer.
    fn run(
        &mut self,
        group: &mut Group,
        effect: &Effect,
        carried: Option<Carried>,
        to: Option<usize>,
        now: Time,
        out: &mut Vec<Event>,
    ) {
        let trigger = &*self.trigger;
        let mut variables =
            effect.markers.iter().filter_map(|marker| trigger.markers[*marker].variable).peekable();
        if variables.peek().is_some()
            && let Some(Ok(value)) = carried.map(|(json, of)| read(json, of, &mut group.memory))
        {
            for variable in variables {
                group.memory.assign(variable, value.clone());
            }
        }
        let mut evaluation = Evaluation::new(trigger, &mut group.memory, &group.key, now, out);
        if let Err(exhausted) =
            effect.blocks.iter().try_for_each(|block| evaluation.run(&trigger.blocks[*block]))
        {
            out.push(exhausted.event(now));
        }

        let Some(to) = to else { return };
        let mut earliest: Option<(Time, usize)> = None;
        for &number in &trigger.table.states[to].timers {
            let marker = &trigger.markers[number];
            let mut evaluation = Evaluation::new(trigger, &mut group.memory, &group.key, now, out);
            let deadline = match (trigger.earlier_deadline(&self.earlier, number, now), &marker.timing) {
                (None, Some(timing)) => evaluation.deadline(timing, marker.place),
                (earlier, _) => Ok(earlier),
            };
            match deadline {
                Ok(time) => earliest = earliest.into_iter().chain(time.map(|time| (time, number))).min(),
                Err(exhausted) => out.push(exhausted.event(now)),
            }
        }
        group.state = to;
        group.alarm =
            earliest.map(|(time, marker)| Alarm { time, serial: self.next_serial, marker, repeats: 0 });
        self.next_serial += 1;
    }

    fn take_out(&mut self, slot: usize) -> Option<Group> {
        let group = self.slots.remove(slot)?;
        self.by_key.remove(&group.key);
        if let Some(alarm) = group.alarm {
            self.by_alarm.remove(&(alarm.time, alarm.serial));
        }
        Some(group)
    }

    /// Unless it has ended, or is just as the next event with its key would make it.
    fn put_back(&mut self, mut group: Group, now: Time, out: &mut Vec<Event>) {
        let table = &self.trigger.table;
        let is_blank = group.state == 0
            && group.alarm.is_none()
            && table.start.blocks.is_empty()
            && group.memory.is_blank();
        if table.states[group.state].is_final || (is_blank && !group.key.is_empty()) {
            return;
        }
        group.memory.collect_if_doubled();
        if self.slots.check_room(&group, "groups").is_err() {
            group.memory.collect();
        }
        if let Err(limit) = self.slots.check_room(&group, "groups") {
            return out.push(Cause::Limit.event(now, format!("{} was ended: {limit}", spelled(&group.key))));
        }
        let key = group.key.clone();
        let alarm = group.alarm;
        let slot = self.slots.insert(group);
        self.by_key.insert(key, slot);
        self.by_alarm.extend(alarm.map(|alarm| ((alarm.time, alarm.serial), slot)));
    }
}

impl Exhausted {
    fn event(self, now: Time) -> Event {
        Cause::Limit.event(now, format!("the actions for one event were cut short, because {}", self.0))
    }
}

fn spelled(key: &[Value]) -> String {
    let parts: Vec<String> = key.iter().map(|part| abridged(Json::from(part))).collect();
    if key.is_empty() { "the program".into() } else { format!("the group ({})", parts.join(", ")) }
}
