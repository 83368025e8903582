//! A trigger on the simulated document, with its watch, its host and its mail each moved on by the seed. Whatever
//! befalls them, it must give exactly what one machine gives when it is fed the true history.

use std::sync::Arc;

use automata::{Event, Language, Machine, Program};
use barql::Meter;
use compactor::{Time, Timestamp};
use engine::automata::{Advance, Automaton, Desk, FailedTry, Host, Route, Shift, Source, Tally, Watch};
use engine::changes::Pattern;
use engine::document::Document;
use engine::storage::{Batch, Records};
use fastrand::Rng;
use serde_json::Value as Json;

use super::truth::Truth;

const PROGRAM: &str = "
    in string Set group(Set), string Gone group(Gone)
    out {string key; long count; time at;} Posted, {string key; long count; time at;} Mailed
    { n = 0; } ( Set() { n = n + 1; } )+ ( Gone() | elapse[40 milliseconds]() )
    { all = {key: group[0], count: n, at: now()}; !>Posted(all); !>Mailed(all); }";
/// The key that its own updates write to.
const ECHO: &str = "echo";

pub struct Resident {
    automaton: Arc<Automaton>,
    host: Host,
    /// What the round in hand has for the automaton's tables.
    batch: Batch,
    watching: Option<(Shift, Watch)>,
    /// On its way to the host, perhaps from a watch that is no more.
    advance: Option<(Shift, Advance)>,
    is_posting: bool,
    /// By the webhook, each once.
    pub received: Vec<Json>,
}

impl Resident {
    pub fn new(records: &Records) -> Self {
        let mut automaton =
            Automaton::new("a".into(), "*".into(), Program::load(Language::EventScript, PROGRAM).unwrap());
        for (name, test) in [("Set", "!="), ("Gone", "==")] {
            let when = format!("$new {test} null and $name != {ECHO:?}");
            let source = Source { path: Some("$name".into()), when: Some(when), value: Some("$name".into()) };
            automaton.add_input(name, &source).unwrap();
        }
        automaton.add_route("Posted", Route::update(&format!("{ECHO} := $event")).unwrap()).unwrap();
        automaton.add_route("Mailed", Route::Webhook("hook".into())).unwrap();
        let automaton = Arc::new(automaton);
        Self {
            host: Host::load(std::slice::from_ref(&automaton), records).unwrap(),
            batch: records.batch(),
            watching: None,
            advance: None,
            is_posting: false,
            received: Vec::new(),
            automaton,
        }
    }

    /// Its watch does not find out until it next asks for something.
    pub fn reload(&mut self, records: &Records) {
        self.host = Host::load(std::slice::from_ref(&self.automaton), records).unwrap();
        self.batch = records.batch();
    }

    pub fn seal(&mut self, document: &Document, batch: &mut Batch) {
        batch.append(std::mem::replace(&mut self.batch, Batch::new(batch.document.clone())));
        self.host.seal(document, batch);
    }

    /// Call when all is durable. The watch goes as far as it can, and may then have an advance to hand in.
    pub fn look(&mut self, document: &mut Document, now: Time, rng: &mut Rng) {
        if rng.u8(..12) == 0 {
            self.watching = None;
        } else if self.watching.is_some() && (self.advance.is_some() || self.is_posting) {
            return;
        }
        self.watching = match self.watching.take() {
            Some((shift, mut watch)) => self.host.reading(&shift, document, now).map(|reading| {
                watch.fetch(&reading).unwrap();
                (shift, watch)
            }),
            None => self.host.begin("a", document, now).map(|(shift, progress)| {
                let reading = self.host.reading(&shift, document, now).unwrap();
                (shift, Watch::begin(self.automaton.clone(), progress, &reading).unwrap())
            }),
        };
        let Some((shift, watch)) = &mut self.watching else { return };
        watch.step().unwrap();
        if self.advance.is_none() && rng.u8(..4) > 0 {
            self.advance = Some((shift.clone(), watch.advance(rng.bool())));
        }
    }

    /// With an allowance so small that updates are often left for a later round.
    pub fn hand_in(&mut self, document: &mut Document, now: Time, rng: &mut Rng, tally: &mut super::Tally) {
        let mut desk = Desk { document, batch: &mut self.batch, tally: &mut Tally::default() };
        if let Some((shift, advance)) = self.advance.take()
            && self.host.take(&shift, advance, &mut desk).is_err()
        {
            return super::count(tally, "advance from an old watch");
        }
        if let Some((shift, _)) = &self.watching {
            let mut meter = Meter::allowing(rng.choice([30, 200, 1 << 20]).unwrap());
            self.is_posting = !self.host.post(shift, &mut desk, now, &mut meter, u64::MAX);
        }
        if self.is_posting {
            super::count(tally, "automaton's update left for later");
        }
    }

    /// Call when all is durable. The receiver's answer is sometimes lost.
    pub fn deliver(&mut self, records: &Records, rng: &mut Rng) {
        let outbox = self.host.residents().outboxes.get("hook");
        let Some(mail) = outbox.and_then(|outbox| outbox.next_mail(records, "hook").unwrap()) else { return };
        let body: Json = serde_json::from_str(&mail.message.body).unwrap();
        for output in body["outputs"].as_array().unwrap() {
            match self.received.iter().find(|earlier| earlier["id"] == output["id"]) {
                Some(earlier) => assert_eq!(earlier, output),
                None => self.received.push(output.clone()),
            }
        }
        let failure = FailedTry { time: Time(0), message: "no answer".into() };
        let outcome = if rng.u8(..3) > 0 { Ok(()) } else { Err(failure) };
        self.host.note_delivery("hook", &mail, outcome, &mut self.batch);
    }

    /// Whether storage lists it as having work. A server looks at nothing else.
    pub fn has_work(&self, records: &Records) -> bool {
        engine::automata::Agenda::all(&*records.storage).next().is_some()
    }

    /// Call once it has no work.
    pub fn check_end(&self, truth: &Truth, tally: &mut super::Tally) {
        let expected = self.run_over(truth);
        let named = |name: &str| {
            expected.iter().filter(|it| *it.name == *name).map(|it| &it.value).collect::<Vec<_>>()
        };
        assert_eq!(self.received.iter().map(|output| &output["value"]).collect::<Vec<_>>(), named("Mailed"));

        // An update is refused if the document is no collection just then, and that counts as an error.
        let own = truth.entries.iter().filter(|entry| entry.author == self.automaton.author());
        let echo =
            |t: Timestamp| serde_json::from_str::<Json>(&truth.state(t).get(ECHO).to_string()).unwrap();
        let posted: Vec<Json> = own.map(|entry| echo(entry.timestamp)).collect();
        let errors = self.host.residents().automata.get("a").map_or(0, |standing| standing.errors as usize);
        assert_eq!(posted.len() + errors, named("Posted").len() + named("$error").len());
        let mut rest = named("Posted").into_iter();
        assert!(posted.iter().all(|value| rest.any(|expected| expected == value)), "{posted:?}");
        *tally.entry("automaton's update").or_default() += posted.len() as u64;
    }

    fn run_over(&self, truth: &Truth) -> Vec<Event> {
        let mut out = Vec::new();
        let mut machine = Machine::start(&self.automaton.program, 0, &mut out);
        let pattern: Pattern = "$name".parse().unwrap();
        for entry in &truth.entries {
            let mut events = Vec::new();
            let [before, after] = [entry.timestamp.previous(), entry.timestamp].map(|t| truth.state(t));
            let visited = pattern.each_change(before, after, &mut Meter::default(), &mut |change, _| {
                let value: Json =
                    serde_json::from_str(&change.named_keys().next().unwrap().1.to_string()).unwrap();
                if value != ECHO && !change.old.looks_like(change.new) {
                    let name = if change.new.is_null() { "Gone" } else { "Set" }.into();
                    events.push(Event { time: entry.time.0 as i64, name, value });
                }
                Ok(())
            });
            visited.unwrap();
            events.sort_by_key(|event| *event.name == *"Gone");
            for event in events {
                machine.take(&event, &mut out);
            }
        }
        machine.advance(i64::MAX, &mut out);
        out
    }
}
