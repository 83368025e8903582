//! The owner's side of a document's automata. All that a writer pays for them is two small records, in the round
//! that finds one of them at rest.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use barql::{Keeper, Keeps, Meter, Program, Value};
use compactor::{Time, Timestamp};

use super::automaton::{Automaton, Route, is_an_automaton};
use super::chains::{self, Chains};
use super::outbox::{FailedTry, Mail, Outbox};
use super::records::{Agenda, Emitted, FAULT, Progress, Residents, Standing, id_of, numbered};
use super::watch::Advance;
use crate::access::Permit;
use crate::document::Document;
use crate::problem::{Code, Problem};
use crate::reading::Reading;
use crate::storage::{self, Batch, Id, Records, Table};

/// Of one automaton's violations and errors in one document.
const FINDINGS_KEPT: u64 = 1000;

/// The default is for a document that can have no automata and no outboxes.
#[derive(Default)]
pub struct Host {
    automata: Vec<Arc<Automaton>>,
    residents: Residents,
    has_changed: bool,
    stored_agenda: Agenda,
    /// The number of each automaton's shift.
    shifts: BTreeMap<Arc<str>, u64>,
    chains: Chains,
    calls: Vec<Call>,
}

/// One watch's right to advance an automaton. It ends when another begins, and when the document is loaded again.
#[derive(Clone)]
pub struct Shift {
    automaton: Arc<Automaton>,
    number: u64,
}

/// What has new work, by its name.
#[derive(PartialEq)]
pub enum Call {
    Automaton(Arc<str>),
    Webhook(Arc<str>),
}

/// Where an advance goes: the document and the batch of the round in hand, and the count of what became of it.
pub struct Desk<'a> {
    pub document: &'a mut Document,
    pub batch: &'a mut Batch,
    pub tally: &'a mut Tally,
}

/// What became of some outputs.
#[derive(Default)]
pub struct Tally {
    pub updates: u64,
    pub refusals: u64,
    pub violations: u64,
    pub errors: u64,
    pub stopped: Option<String>,
}

impl Host {
    /// For those of the automata that cover the document.
    pub fn load(automata: &[Arc<Automaton>], records: &Records) -> storage::Result<Self> {
        let automata: Vec<_> = automata.iter().filter(|it| it.covers(&records.document)).cloned().collect();
        let residents = Residents::read(records)?;
        Ok(Self { automata, stored_agenda: residents.agenda(), residents, ..Self::default() })
    }

    pub fn residents(&self) -> &Residents {
        &self.residents
    }

    /// Call at the end of each round, before its commit.
    pub fn seal(&mut self, document: &Document, batch: &mut Batch) {
        let Self { automata, residents, has_changed, .. } = self;
        if let Some(time) = document.first_unconfirmed_time() {
            let before = Timestamp(document.head().0 - document.unconfirmed() as u64);
            for automaton in automata.iter() {
                let is_wanted = || {
                    automaton.waits_for_key.as_ref().is_none_or(|key| !document.state().get(key).is_null())
                };
                match residents.automata.get_mut(&automaton.name) {
                    Some(standing) => *has_changed |= !std::mem::replace(&mut standing.is_behind, true),
                    None if is_wanted() => {
                        let standing = residents.automata.entry(automaton.name.clone()).or_default();
                        standing.start_after(before, Time(time.0.saturating_sub(1)));
                        *has_changed = true;
                    }
                    None => {}
                }
            }
        }
        if *has_changed {
            self.store(batch);
        }
    }

    fn store(&mut self, batch: &mut Batch) {
        self.note_full_outboxes();
        self.has_changed = false;
        batch.put(Table::Automata, Id::ONLY, &self.residents);
        let agenda = self.residents.agenda();
        let before = std::mem::replace(&mut self.stored_agenda, agenda);
        let agenda = &self.stored_agenda;
        if *agenda == before {
            return;
        } else if *agenda == Agenda::default() {
            return batch.remove(Table::Agenda, Id::ONLY);
        }
        batch.put(Table::Agenda, Id::ONLY, agenda);
        let due = |agenda: &Agenda, name: &str| agenda.duties.get(name).and_then(|duty| duty.due);
        let is_newly_due = |name: &&Arc<str>| match (due(agenda, name), due(&before, name)) {
            (Some(now), Some(before)) => now < before,
            (now, _) => now.is_some(),
        };
        self.calls.extend(agenda.duties.keys().filter(is_newly_due).cloned().map(Call::Automaton));
        let is_new = |name: &&Arc<str>| !before.outboxes.contains_key(*name);
        self.calls.extend(agenda.outboxes.keys().filter(is_new).cloned().map(Call::Webhook));
    }

    fn note_full_outboxes(&mut self) {
        let Residents { automata, outboxes } = &mut self.residents;
        for automaton in &self.automata {
            if let Some(standing) = automata.get_mut(&automaton.name) {
                let full = automaton.webhooks().find(|name| outboxes.get(*name).is_some_and(Outbox::is_full));
                self.has_changed |=
                    std::mem::replace(&mut standing.waits_for, full.cloned()) != standing.waits_for;
            }
        }
    }

    /// Call once the round is durable.
    pub fn take_calls(&mut self) -> Vec<Call> {
        std::mem::take(&mut self.calls)
    }

    /// Call when all is durable. Nothing, if the automaton has nothing to do here, or cannot do it now.
    pub fn begin(&mut self, name: &str, document: &Document, now: Time) -> Option<(Shift, Progress)> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let automaton = self.automata.iter().find(|automaton| *automaton.name == *name)?.clone();
        let is_wanted = document.head() > Timestamp::ZERO && automaton.waits_for_key.is_none();
        let is_changed =
            |it: &Standing| it.stopped.is_some() && it.progress.fingerprint != automaton.fingerprint();
        if self.residents.automata.get(name).map_or(is_wanted, is_changed) {
            self.start_afresh(&automaton.name, document, now);
        }
        self.note_full_outboxes();
        let progress =
            self.residents.automata.get(name).filter(|standing| standing.can_run())?.progress.clone();
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        self.shifts.insert(automaton.name.clone(), number);
        Some((Shift { automaton, number }, progress))
    }

    /// Returns whether the automaton had been stopped.
    pub fn resume(&mut self, name: &Arc<str>, document: &Document, now: Time) -> bool {
        let is_stopped = self.residents.automata.get(name).is_some_and(|standing| standing.stopped.is_some());
        if is_stopped {
            self.start_afresh(name, document, now);
        }
        is_stopped
    }

    fn start_afresh(&mut self, name: &Arc<str>, document: &Document, now: Time) {
        self.residents.automata.entry(name.clone()).or_default().start_after(document.head(), now);
        self.shifts.remove(name);
        self.has_changed = true;
    }

    fn is_on(&self, shift: &Shift) -> bool {
        self.shifts.get(&shift.automaton.name) == Some(&shift.number)
    }

    /// Call when all is durable. A watch that has read it may fire the timers that are due by `now`. There is none
    /// if the shift has ended.
    pub fn reading(&self, shift: &Shift, document: &mut Document, now: Time) -> Option<Reading> {
        let standing = self.residents.automata.get(&shift.automaton.name)?;
        (self.is_on(shift) && standing.can_run()).then(|| {
            document.raise_floor(now);
            document.reading()
        })
    }

    /// Puts all of an advance in the round's batch, but for its updates. Call [`Host::post`] next.
    pub fn take(
        &mut self,
        shift: &Shift,
        Advance { progress, pages, outputs, may_rest }: Advance,
        Desk { document, batch, tally }: &mut Desk,
    ) -> Result<(), Problem> {
        if !self.is_on(shift) {
            return Err(Problem::new(Code::Conflict, "the automaton has been started again"));
        }
        let automaton = &shift.automaton;
        let Residents { automata, outboxes } = &mut self.residents;
        let standing = automata.entry(automaton.name.clone()).or_default();
        batch.append(pages);
        document.store_floor();
        for output in outputs {
            if *output.name == *FAULT || *output.name == *automaton.program.language().error_name() {
                note(standing, &automaton.name, &output, batch, tally);
            }
            match automaton.route(&output.name) {
                None => {}
                Some(Route::Update(_)) => standing.unposted.push_back(output),
                Some(Route::Webhook(webhook)) => {
                    outboxes.entry(webhook.clone()).or_default().add(
                        webhook,
                        &automaton.name,
                        output,
                        document.epoch(),
                        batch,
                    );
                }
            }
        }
        // It is not marked for nothing, since a new mark calls for another watch.
        let has_more = progress.cursor.revision.t < document.head() || !standing.unposted.is_empty();
        standing.is_behind = has_more || (standing.is_behind && !may_rest);
        standing.progress = progress;
        self.has_changed = true;
        Ok(())
    }

    /// Sequences the automaton's updates, until the meter is spent or has counted `enough`. Returns whether it has
    /// finished. Any that are left are stored with the round.
    pub fn post(
        &mut self,
        shift: &Shift,
        Desk { document, batch, tally }: &mut Desk,
        now: Time,
        meter: &mut Meter,
        enough: u64,
    ) -> bool {
        let automaton = &shift.automaton;
        let is_on = self.is_on(shift);
        let Some(standing) = self.residents.automata.get_mut(&automaton.name).filter(|_| is_on) else {
            return true;
        };
        let author = automaton.author();
        let permit = Permit::unrestricted().for_user(Some(author.clone()));
        let keeper = Keeper::new(Keeps::Appends, &author);
        while let Some(output) = standing.unposted.front().cloned() {
            if meter.work() >= enough || meter.charge_json(output.value.len() as u64).is_err() {
                return false;
            }
            let answered = output.t.filter(|_| output.author.as_deref().is_some_and(is_an_automaton));
            if answered.is_some_and(|t| !self.chains.has_room_after(t)) {
                let why = format!("automata have answered each other {} times in a row", chains::LONGEST);
                note(
                    standing,
                    &automaton.name,
                    &output.fault(format!("it was stopped, because {why}")),
                    batch,
                    tally,
                );
                standing.unposted.clear();
                standing.stopped = Some(why.clone());
                tally.stopped = Some(why);
            } else if let Some(Route::Update(update)) = automaton.route(&output.name) {
                let outcome = match bound(update, &output) {
                    Ok(update) => document.sequence(&update, &keeper, &permit, &author, now, meter),
                    Err(error) => Some(Err(error.into())),
                };
                match outcome {
                    None => return false,
                    Some(Ok(t)) => {
                        tally.updates += 1;
                        if let Some(answered) = answered {
                            self.chains.add(answered, t);
                        }
                    }
                    // That is what a `require` is for.
                    Some(Err(refusal)) if refusal.code == Code::Precondition => tally.refusals += 1,
                    Some(Err(refusal)) => {
                        tally.refusals += 1;
                        let fault =
                            output.fault(format!("the update for `{}` was refused: {refusal}", output.name));
                        note(standing, &automaton.name, &fault, batch, tally);
                    }
                }
            }
            standing.unposted.pop_front();
            self.has_changed = true;
        }
        self.forget_old_chains();
        true
    }

    fn forget_old_chains(&mut self) {
        let standings =
            self.automata.iter().filter_map(|automaton| self.residents.automata.get(&automaton.name));
        let earliest = standings.filter(|standing| standing.stopped.is_none()).map(|standing| {
            standing
                .unposted
                .iter()
                .find_map(|output| output.t)
                .unwrap_or(standing.progress.cursor.revision.t)
        });
        self.chains.forget_before(earliest.min().unwrap_or(Timestamp(u64::MAX)));
    }

    /// `outcome` is what became of the mail.
    pub fn note_delivery(
        &mut self,
        webhook: &str,
        mail: &Mail,
        outcome: Result<(), FailedTry>,
        batch: &mut Batch,
    ) {
        let Some(outbox) = self.residents.outboxes.get_mut(webhook) else { return };
        match outcome {
            Ok(()) => outbox.delivered(webhook, mail, batch),
            Err(failure) => outbox.failure = Some(failure),
        }
        self.has_changed = true;
    }
}

fn bound(update: &Program, output: &Emitted) -> Result<Program, barql::Error> {
    update.bind(&[("event", Value::from_json(&output.value)?)])
}

fn note(standing: &mut Standing, name: &str, finding: &Emitted, batch: &mut Batch, tally: &mut Tally) {
    let number = standing.findings();
    // They go a hundred at a time, since each removal looks through the batch.
    if number >= FINDINGS_KEPT && number.is_multiple_of(100) {
        batch.remove_range(Table::Findings, numbered(name, 0..=number - FINDINGS_KEPT));
    }
    batch.put(Table::Findings, id_of(name, number), finding);
    standing.last_finding = Some(finding.time);
    let counts = match finding.is_a_violation() {
        true => [&mut standing.violations, &mut tally.violations],
        false => [&mut standing.errors, &mut tally.errors],
    };
    for count in counts {
        *count += 1;
    }
}
