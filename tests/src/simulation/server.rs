//! Drives the real document as its owner does, but with every commit, job and crash placed by the seed.

use std::sync::Arc;

use barql::{Meter, Program};
use compactor::{Time, Timestamp};
use engine::access::Permit;
use engine::archive::{Finished, Policy};
use engine::document::{Delivery, Document, Submission};
use engine::frames::{Broadcast, ClientFrame, Wanted, closed, opened};
use engine::names::Subscriber;
use engine::reading::CatchUp;
use engine::storage::{Memory, Storage};
use engine::verify::verify_document;
use fastrand::Rng;

use super::automaton::Resident;
use super::replica::Replica;
use super::truth::Truth;
use super::{Socket, Tally, count};
use crate::driver::{DAY, load, records};

pub struct Server {
    pub now: Time,
    pub policy: Policy,
    pub truth: Truth,
    disk: Arc<Memory>,
    document: Document,
    /// A job that has run and is not yet committed, with the timestamps that it must keep replayable.
    job: Option<(Finished, Vec<Timestamp>)>,
    resident: Option<Resident>,
    backups: Vec<Backup>,
    run: u64,
    loads: u64,
    latest: Time,
}

struct Backup {
    disk: Memory,
    truth: Truth,
    /// How many of the automaton's outputs had been received.
    received: usize,
}

impl Server {
    pub fn new(policy: Policy, has_an_automaton: bool) -> Self {
        let (disk, now) = (Arc::new(Memory::default()), Time(20_000 * DAY));
        let document = load(&records(disk.clone(), "doc"), 0, 0, now);
        Self {
            now,
            policy,
            truth: Truth::default(),
            resident: has_an_automaton.then(|| Resident::new(&records(disk.clone(), "doc"))),
            disk,
            document,
            job: None,
            backups: Vec::new(),
            run: 0,
            loads: 0,
            latest: now,
        }
    }

    pub fn post(&mut self, update: Program) {
        self.document.sequence(
            &update,
            &barql::Keeper::default(),
            &Permit::unrestricted(),
            &"http".into(),
            self.now,
            &mut Meter::default(),
        );
    }

    pub fn receive(&mut self, socket: usize, permit: &Permit, frame: &str) {
        let subscriber = Subscriber(socket as u64);
        match ClientFrame::decode(frame).unwrap() {
            ClientFrame::Open { document: Ok((_, Wanted::Replica(open))), .. } => {
                self.document.open(subscriber, &open, &permit.clone().into(), self.now).unwrap();
            }
            ClientFrame::Updates { seq, updates, seen, .. } => {
                self.document.acknowledge(subscriber, seen);
                // As an owner does, but with allowances so small that updates are often stopped half way.
                let mut submission = Submission { seq, updates: updates.into() };
                let mut allowance = 1 + frame.len() as u64 % 40;
                while !submission.updates.is_empty() {
                    let mut meter = Meter::allowing(allowance);
                    self.document.submit(subscriber, &mut submission, self.now, &mut meter, allowance / 2);
                    allowance *= 2;
                }
            }
            ClientFrame::Ack { seen, .. } => self.document.acknowledge(subscriber, seen),
            _ => unreachable!("the model sends no other frame"),
        }
    }

    pub fn hang_up(&mut self, socket: usize) {
        self.document.close(Subscriber(socket as u64), false, self.now);
    }

    fn commit(&mut self) -> Vec<(Subscriber, Delivery)> {
        let mut batch = self.document.take_batch();
        if let Some(resident) = &mut self.resident {
            resident.seal(&self.document, &mut batch);
        }
        self.disk.commit(&[batch]).unwrap();
        let deliveries = self.document.deliveries();
        self.truth.extend(&self.document.reading());
        deliveries
    }

    pub fn round(&mut self, sockets: &mut [Socket], tally: &mut Tally) {
        for (Subscriber(socket), delivery) in self.commit() {
            let frame = match delivery {
                Delivery::Opened { since, news, mask } => {
                    let reading = self.document.reading();
                    match since {
                        None => count(tally, "replica from another history"),
                        Some(since) if reading.archive.holes.contains(since) => {
                            count(tally, "replica in a hole")
                        }
                        Some(since) if since < reading.archive.base => {
                            count(tally, "replica before the checkpoint")
                        }
                        Some(_) => {}
                    }
                    opened(1, &news, &reading.catch_up(since, mask.as_deref()).unwrap(), false)
                }
                Delivery::Entries { trees, news } => Broadcast::Entries { news, trees }.frame(1),
                Delivery::Effects { effects, news } => {
                    Broadcast::Entries { news, trees: effects.work_out() }.frame(1)
                }
                Delivery::Closed(problem) | Delivery::Parted(problem) => closed(1, problem.as_ref()),
            };
            sockets[socket as usize].to_replica.push_back(frame);
        }
    }

    pub fn move_the_automaton(&mut self, rng: &mut Rng, sockets: &mut [Socket], tally: &mut Tally) {
        let choice = rng.u8(..8);
        if self.resident.is_some() && choice < 3 {
            self.round(sockets, tally);
        }
        let Some(resident) = &mut self.resident else { return };
        match choice {
            0..2 => resident.look(&mut self.document, self.now, rng),
            2 => resident.deliver(&records(self.disk.clone(), "doc"), rng),
            3..6 => resident.hand_in(&mut self.document, self.now, rng, tally),
            _ => self.now.0 += rng.u64(..50),
        }
    }

    pub fn let_the_automaton_finish(&mut self, rng: &mut Rng, sockets: &mut [Socket], tally: &mut Tally) {
        // The clock may have been set back.
        self.now = self.latest().max(self.document.reading().head.time);
        for _ in 0..100_000 {
            self.round(sockets, tally);
            let Some(resident) = &self.resident else { return };
            if !resident.has_work(&records(self.disk.clone(), "doc")) {
                return resident.check_end(&self.truth, tally);
            }
            self.move_the_automaton(rng, sockets, tally);
        }
        panic!("the automaton never finishes");
    }

    /// Checks the catch-up of a replica at any timestamp of this history.
    pub fn probe(&mut self, choice: u64, tally: &mut Tally) {
        let Some(reading) =
            Some(self.document.reading()).filter(|reading| reading.head.t == self.truth.head())
        else {
            return;
        };
        let since = Timestamp(choice % (reading.head.t.0 + 1));
        let reached = match reading.catch_up(Some(since), None).unwrap() {
            CatchUp::Replay(updates) => updates
                .iter()
                .fold(self.truth.state(since).clone(), |state, update| update.replay(state).unwrap()),
            CatchUp::Snapshot(state) if reading.archive.is_recoverable(since) => {
                let sizes =
                    reading.log_entries(since).map(|entry| entry.unwrap().update.tree().len() as u64 + 1);
                assert!(sizes.sum::<u64>() > state.size(), "a replay would have been smaller");
                state
            }
            CatchUp::Snapshot(state) => state,
        };
        assert_eq!(&reached, self.truth.state(reading.head.t));
        if reading.archive.holes.contains(since) {
            count(tally, "replica in a hole");
        }
    }

    pub fn start_job(
        &mut self,
        thorough: bool,
        replicas: &[Replica],
        sockets: &mut [Socket],
        tally: &mut Tally,
    ) {
        if self.job.is_some() {
            return;
        }
        self.round(sockets, tally);
        self.latest = self.latest.max(self.now);
        self.document.tidy_replicas(&self.policy, self.now);
        let archive = self.document.reading().archive.clone();
        let known = replicas.iter().filter_map(|replica| replica.protected(self));
        let protected = known.filter(|&t| archive.is_recoverable(t)).collect();
        let finished = self.document.job(&self.policy, thorough, self.now).run().unwrap();
        assert_eq!(finished.report.dropped, None);
        self.job = Some((finished, protected));
    }

    pub fn finish_job(&mut self, sockets: &mut [Socket], tally: &mut Tally) {
        let Some((Finished { archive, batch, report }, protected)) = self.job.take() else { return };
        self.disk.commit(&[batch]).unwrap();
        self.document.archived(archive);
        self.round(sockets, tally);

        let reading = self.document.reading();
        assert_eq!(
            protected.into_iter().find(|&t| reading.archive.holes.contains(t)),
            None,
            "a known replica is in a hole"
        );
        self.truth.check_log(&reading);
        self.truth.check_retention(&reading, &self.policy, self.latest);
        self.truth.check_history(&reading);
        let report = report.to_json();
        let is_of_text =
            |reason: &&serde_json::Value| reason["rule"] == "compose" && reason["target"] == "note";
        report["reasons"]
            .as_array()
            .unwrap()
            .iter()
            .filter(is_of_text)
            .for_each(|_| count(tally, "compose text"));
        let rewrites = &report["rewrites"];
        for rule in ["resolve", "delete", "compose", "checkpoint"] {
            *tally.entry(rule).or_default() += rewrites[rule].as_u64().unwrap();
        }
    }

    /// With `after_write`, what was about to be written is on disk, and nobody has been told.
    pub fn crash(&mut self, after_write: bool, sockets: &mut [Socket]) {
        if after_write {
            self.commit();
            self.job.take().into_iter().for_each(|(job, _)| self.disk.commit(&[job.batch]).unwrap());
        }
        self.run += 1;
        self.reload(sockets);
    }

    /// The same run of the server loads the document again.
    pub fn unload(&mut self, sockets: &mut [Socket], tally: &mut Tally) {
        self.round(sockets, tally);
        self.reload(sockets);
    }

    pub fn back_up(&mut self) {
        let received = self.resident.as_ref().map_or(0, |resident| resident.received.len());
        self.backups.push(Backup { disk: Memory::clone(&self.disk), truth: self.truth.clone(), received });
    }

    /// Returns the head that is left, unless there is no backup to restore.
    pub fn rewind(&mut self, erase: bool, sockets: &mut [Socket]) -> Option<Timestamp> {
        let received = if erase {
            let mut batch = records(self.disk.clone(), "doc").batch();
            batch.remove_document();
            self.disk.commit(&[batch]).unwrap();
            (self.truth, self.backups) = (Truth::default(), Vec::new());
            0
        } else {
            let Backup { disk, truth, received } = self.backups.pop()?;
            (self.disk, self.truth, self.run) = (Arc::new(disk), truth, self.run + 1);
            received
        };
        if let Some(resident) = &mut self.resident {
            resident.received.truncate(received);
        }
        // The truth keeps only one history, so frames from the other must not arrive.
        sockets.iter_mut().for_each(|socket| socket.to_replica.clear());
        self.reload(sockets);
        Some(self.truth.head())
    }

    fn reload(&mut self, sockets: &mut [Socket]) {
        sockets.iter_mut().for_each(|socket| socket.server_has_gone = true);
        self.loads += 1;
        self.job = None;
        self.document = load(&records(self.disk.clone(), "doc"), self.run, self.loads, self.now);
        if let Some(resident) = &mut self.resident {
            resident.reload(&records(self.disk.clone(), "doc"));
        }
        self.truth.check_head(&self.document.reading());
    }

    pub fn check_end(&mut self, tally: &mut Tally) {
        self.truth.check_log(&self.document.reading());
        verify_document(records(self.disk.clone(), "doc")).unwrap();
        for _ in self.truth.entries.iter().filter(|entry| entry.written.is_some()) {
            count(tally, "extended entry");
        }
        *tally.entry("entry").or_default() += self.truth.head().0;
    }

    /// The latest time at which anything may have expired.
    pub fn latest(&self) -> Time {
        self.latest.max(self.now)
    }
}
