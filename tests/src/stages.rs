//! Takes frames through every stage that an update meets, one stage at a time, so that each can be counted.

use std::collections::BTreeMap;

use barql::{Meter, Program};
use compactor::{Entry, Timestamp};
use engine::access::{Permit, Rules};
use engine::document::{Delivery, Submission};
use engine::frames::{Channel, ClientFrame, Wanted};
use engine::names::Subscriber;
use engine::revoke::Rerun;
use engine::verify::verify_document;
use engine::views::{Query, View};
use serde_json::json;
use sparql::{AdminQuery, Cancellation, Index, Naming};

use crate::driver::{Driver, default_policy, permit, rules};

/// A channel's number gives its role. Those above these are a reader's and a masked one's by turns.
pub const EDITOR: Channel = 0;
pub const MASKED: Channel = 1;
pub const READER: Channel = 2;

/// It is given a stage's name and its work, and must run that once.
pub type Observer<'a> = &'a mut dyn FnMut(&'static str, &mut dyn FnMut());

pub struct Stages {
    driver: Driver,
    /// The steps and the memory that one frame may take.
    allowance: u64,
    room: u64,
    masked: Permit,
    views: BTreeMap<Channel, View>,
    /// What sequencing took, and the most that the document did.
    pub work: u64,
    pub memory: u64,
}

impl Stages {
    pub fn new(allowance: u64, room: u64) -> Self {
        let role = json!({
            "write": ["a", "b.*.a"],
            "hide": ["secret", "b.*", "id.*.*.m1"],
            "except": ["b.*.a"],
            "mask": {"a.m0": "type(id)"},
        });
        let mut driver = Driver::in_memory(default_policy());
        driver.document = driver.document.with_rules(Self::rules(), room);
        Self {
            driver,
            allowance,
            room,
            masked: permit("lee", role),
            views: BTreeMap::new(),
            work: 0,
            memory: 0,
        }
    }

    pub fn run<'a>(&mut self, frames: impl Iterator<Item = &'a str>, observe: Observer) {
        for (index, frame) in frames.enumerate() {
            let mut decoded = None;
            observe("decode", &mut || decoded = ClientFrame::decode(frame).ok());
            observe("sequence", &mut || decoded.take().into_iter().for_each(|frame| self.take(frame)));
            let has_entries = self.driver.document.unconfirmed() > 0;
            observe("masks", &mut || self.commit());
            if has_entries {
                self.advance_views(observe);
                if index % 2 == 0 {
                    observe("compact", &mut || self.compact(false));
                }
            }
        }
        self.advance_views(observe);
        observe("compact", &mut || self.compact(true));
        observe("load", &mut || self.driver.reload());
        observe("catch up", &mut || self.catch_up());
        observe("print", &mut || {
            self.history().iter().for_each(|entry| drop(entry.as_written().to_string()))
        });
        observe("query", &mut || self.query());
        observe("revoke", &mut || self.revoke());
        observe("verify", &mut || drop(verify_document(self.driver.records.clone()).unwrap()));
    }

    fn rules() -> Rules {
        rules(json!({"rules": [{"path": "$root.$member", "allow": "$root != $user", "valid": "true"}]}))
    }

    fn permit_of(&self, channel: Channel) -> Permit {
        match channel {
            EDITOR => permit("kim", json!({"write": ["id"]})),
            _ if channel % 2 == MASKED => self.masked.clone(),
            _ => permit("eve", json!({})),
        }
    }

    fn take(&mut self, frame: ClientFrame) {
        let now = self.driver.now;
        match frame {
            ClientFrame::Open { channel, document: Ok((_, Wanted::Replica(open))) } => {
                let permit = self.permit_of(channel);
                self.driver.document.close(Subscriber(channel.into()), false, now);
                drop(self.driver.document.open(Subscriber(channel.into()), &open, &permit.into(), now));
            }
            ClientFrame::Open { channel, document: Ok((_, Wanted::View(view))) } => {
                let query = Query::new(view.program, self.permit_of(channel).mask);
                self.views.insert(channel, View::new(query, self.room / 16));
            }
            ClientFrame::Updates { channel, seq, updates, seen } => {
                let document = &mut self.driver.document;
                let mut meter = Meter::allowing(self.allowance);
                let mut submission = Submission { seq, updates: updates.into() };
                document.acknowledge(Subscriber(channel.into()), seen);
                document.submit(Subscriber(channel.into()), &mut submission, now, &mut meter, u64::MAX);
                self.work += meter.work().min(self.allowance);
                self.memory = self.memory.max(document.state().memory());
            }
            ClientFrame::Close { channel, forget } => {
                self.driver.document.close(Subscriber(channel.into()), forget, now)
            }
            _ => {}
        }
    }

    fn commit(&mut self) {
        self.driver.records.storage.commit(&[self.driver.document.take_batch()]).unwrap();
        for (_, delivery) in self.driver.document.deliveries() {
            if let Delivery::Effects { effects, .. } = delivery {
                effects.work_out();
            }
        }
    }

    fn advance_views(&mut self, observe: Observer) {
        let document = &self.driver.document;
        for view in self.views.values_mut() {
            observe("view", &mut || {
                drop(view.advance(document.head(), document.state()).map(|change| change()))
            });
            assert!(view.memory() <= self.room / 16);
        }
    }

    fn compact(&mut self, thorough: bool) {
        drop(self.driver.compact(thorough).to_string());
    }

    fn catch_up(&self) {
        let reading = self.driver.document.reading();
        for since in [Timestamp::ZERO, Timestamp(reading.head.t.0 / 2)] {
            for mask in [None, self.masked.mask.as_deref()] {
                let news = engine::frames::News::at(reading.head.t, None, mask);
                engine::frames::opened(0, &news, &reading.catch_up(Some(since), mask).unwrap(), true);
            }
        }
    }

    fn history(&self) -> Vec<Entry> {
        self.driver.document.reading().history(Timestamp::ZERO).unwrap().map(Result::unwrap).collect()
    }

    fn revoke(&self) {
        let reading = self.driver.document.reading();
        let first = Timestamp(1)..Timestamp(2).min(reading.head.t.next());
        let rerun = Rerun::begin(&reading, &[first].into_iter().collect(), Self::rules(), self.room).unwrap();
        if let Some(mut rerun) = rerun {
            self.history().into_iter().for_each(|entry| rerun.run(entry));
            drop(rerun.difference(&reading.state).as_ref().map(Program::to_string));
        }
    }

    fn query(&self) {
        let mut index = Index::default();
        for entry in self.history() {
            index.push(&entry);
        }
        let query =
            AdminQuery::parse("SELECT (COUNT(*) AS ?n) { ?entry la:composedOf/la:target ?path }").unwrap();
        query.run(&[("d", &index)], Naming::Short, "application/json", &Cancellation::default()).unwrap();
    }
}
