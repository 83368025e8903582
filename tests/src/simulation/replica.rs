//! A client as docs/protocol.md describes one, which checks all that it is told against the truth.

use std::collections::VecDeque;

use barql::{Program, Value};
use compactor::{Time, Timestamp};
use engine::access::Permit;
use engine::period::Period;
use serde_json::{Value as Json, json};

use super::server::Server;
use super::truth::Truth;
use super::{Tally, count};
use crate::random::bound;

pub struct Replica {
    id: String,
    pub permit: Permit,
    epoch: Json,
    t: Timestamp,
    state: Value,
    settled: u64,
    pending: VecDeque<Program>,
    sent: u64,
    sent_since_opened: u64,
    pub is_open: bool,
    /// How many chances to dial it lets pass.
    pub naps: u32,
    pub last_updates_frame: Option<String>,

    /// The timestamps at which it was told that its updates were applied, in their order.
    applied: Vec<Timestamp>,
    unknown: Vec<Program>,
    /// When the last entry that it holds was written: the server has heard of it since.
    known_since: Option<Time>,
    /// A restore can put back a record that knows nothing of where it is now.
    was_rewound: bool,
}

impl Replica {
    pub fn new(id: String, permit: Permit) -> Self {
        Self {
            id,
            permit,
            epoch: Json::Null,
            t: Timestamp::ZERO,
            state: Value::empty(),
            settled: 0,
            pending: VecDeque::new(),
            sent: 0,
            sent_since_opened: 0,
            is_open: false,
            naps: 0,
            last_updates_frame: None,
            applied: Vec::new(),
            unknown: Vec::new(),
            known_since: None,
            was_rewound: false,
        }
    }

    pub fn write(&mut self, update: Program) {
        self.pending.push_back(update);
    }

    pub fn visible(&self) -> Value {
        self.pending
            .iter()
            .fold(self.state.clone(), |state, update| bound(update).apply(&state).unwrap_or(state))
    }

    pub fn open_frame(&mut self) -> String {
        self.last_updates_frame = None;
        let Self { id, epoch, t, settled, sent, .. } = self;
        json!({"type": "open", "channel": 1, "doc": "doc", "replica": id, "epoch": epoch, "t": t, "settled": settled, "sent": sent})
            .to_string()
    }

    pub fn next_frame(&mut self) -> Option<String> {
        if !self.is_open {
            return None;
        }
        let (t, settled, first) = (self.t, self.settled, self.sent_since_opened.max(self.settled));
        // Text and trees by turns.
        let unsent = self.pending.iter().zip(settled..).skip((first - settled) as usize);
        let updates: Vec<String> =
            unsent
                .map(|(update, seq)| {
                    if seq % 2 == 0 {
                        update.tree().to_owned()
                    } else {
                        json!(update.to_string()).to_string()
                    }
                })
                .collect();
        if updates.is_empty() {
            return Some(json!({"type": "ack", "channel": 1, "t": t, "settled": settled}).to_string());
        }
        self.sent_since_opened = first + updates.len() as u64;
        self.sent = self.sent.max(self.sent_since_opened);
        let (seq, updates) = (first + 1, updates.join(","));
        self.last_updates_frame = Some(format!(
            r#"{{"type":"updates","channel":1,"t":{t},"settled":{settled},"seq":{seq},"updates":[{updates}]}}"#
        ));
        self.last_updates_frame.clone()
    }

    /// Returns whether the channel is still open.
    pub fn receive(&mut self, frame: &str, server: &Server, tally: &mut Tally) -> bool {
        let (fields, values) =
            (serde_json::from_str::<Json>(frame).unwrap(), Value::from_json(frame).unwrap());
        let trees = match (fields["type"].as_str().unwrap(), values.get("replay"), values.get("entries")) {
            ("closed", ..) => return false,
            ("opened", Value::Array(trees), _) | ("entries", _, Value::Array(trees)) => trees.to_vec(),
            _ => vec![values.get("snapshot").clone()],
        };
        if fields["type"] == "opened" {
            let kind = ["replay", "snapshot", "masked replay", "masked snapshot"];
            let kind =
                kind[usize::from(fields["replay"].is_null()) + 2 * usize::from(self.permit.mask.is_some())];
            trees.first().into_iter().for_each(|_| count(tally, kind));
            (self.is_open, self.sent_since_opened) = (true, 0);
        }
        for tree in trees {
            let entry = Program::from_tree(&tree).unwrap();
            assert!(!entry.is_extended(), "a released client could not replay {entry}");
            self.state = entry.replay(self.state.clone()).unwrap();
        }
        self.t = Timestamp(fields["t"].as_u64().unwrap());
        let real = server.truth.state(self.t);
        let expected = self.permit.mask.as_ref().map_or_else(|| real.clone(), |mask| mask.conceal(real));
        assert!(
            self.state == expected,
            "{} at {} has {}, not {expected}; {:?}",
            self.id,
            self.t,
            self.state,
            self.permit
        );
        self.epoch = fields.get("epoch").unwrap_or(&self.epoch).clone();
        for outcome in fields["outcomes"].as_array().into_iter().flatten() {
            self.settle(outcome, server, tally);
        }
        if fields["type"] == "opened" && self.t > Timestamp::ZERO {
            self.known_since = Some(server.truth.entry(self.t).time);
        }
        true
    }

    fn settle(&mut self, outcome: &Json, server: &Server, tally: &mut Tally) {
        assert_eq!(outcome["seq"], self.settled + 1, "{} is told of its updates out of order", self.id);
        for offset in 0..outcome["count"].as_u64().unwrap() {
            let update = self.pending.pop_front().unwrap();
            self.settled += 1;
            if let Some(first) = outcome["t"].as_u64() {
                let entry = server.truth.entry(Timestamp(first + offset));
                assert!(
                    (&*entry.author, entry.as_written()) == (&*self.id, &update) && entry.timestamp <= self.t
                );
                self.applied.push(entry.timestamp);
            } else if outcome["error"]["code"] == "unknown" {
                // The clock may have been set back since the first entry.
                let first_entry = Time(server.truth.entry(Timestamp(1)).time.0 - 60_000);
                assert!(server.policy.horizon.max(Period::DAY).has_passed(first_entry, server.latest()));
                self.unknown.push(update);
                count(tally, "unknown outcome");
            } else if self.permit.mask.is_some() && outcome["error"]["code"] != "precondition" {
                count(tally, "masked refusal");
            } else if update.variables().iter().any(|name| **name == *"now") {
                count(tally, "refusal at an unknown time");
            } else {
                let codes = (0..=self.t.0).filter_map(|t| {
                    let variables = [("user", self.id.as_str().into()), ("t", Value::Number(t as f64 + 1.0))];
                    update.bind(&variables).unwrap().apply(server.truth.state(Timestamp(t))).err()
                });
                assert!(
                    codes.map(|error| error.code()).any(|code| outcome["error"]["code"] == code),
                    "{update} was refused"
                );
                count(tally, "refusal");
            }
        }
    }

    /// Its timestamp, if the server must surely know of it and protect it.
    pub fn protected(&self, server: &Server) -> Option<Timestamp> {
        // The clock may have been set back a little between that entry and the replica's visit.
        let is_recent =
            |since: Time| !server.policy.horizon.has_passed(Time(since.0 - 60_000), server.latest());
        (!self.was_rewound && self.known_since.is_some_and(is_recent)).then_some(self.t)
    }

    pub fn lose_future(&mut self, head: Timestamp) {
        self.applied.retain(|&t| t <= head);
        self.was_rewound = true;
    }

    /// It is at the head, and its entries in the log are those that it was told of, once each and
    /// in order, and perhaps some of those whose outcome is unknown.
    pub fn check_end(&self, truth: &Truth) {
        assert!(self.pending.is_empty() && self.t == truth.head(), "{} did not catch up", self.id);
        assert!(self.applied.is_sorted_by(|a, b| a < b), "{}'s updates are out of order", self.id);
        let mut unknown = self.unknown.iter();
        for entry in truth
            .entries
            .iter()
            .filter(|entry| *entry.author == self.id && !self.applied.contains(&entry.timestamp))
        {
            assert!(
                unknown.any(|update| update == entry.as_written()),
                "{} was never told of entry {}",
                self.id,
                entry.timestamp
            );
        }
    }
}
