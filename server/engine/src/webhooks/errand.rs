//! The paying of one debt, as a state machine. Its driver has it fetch and step, sends the messages that it gives,
//! and stores its debt from time to time. After a crash a new one starts from the debt that was stored.

use std::sync::Arc;
use std::time::Duration;

use compactor::Time;
use uuid::Uuid;

use super::parcel::{Notice, Parcel};
use super::{Debt, Failure, Interest};
use crate::feed::{Cursor, Follower};
use crate::names::DocName;
use crate::problem::{Code, Problem};
use crate::reading::Reading;

pub struct Errand {
    document: DocName,
    debt: Debt,
    follower: Follower,
    parcel: Parcel,
    /// The time of the last entry that it knows of.
    head_time: Time,
}

pub enum Step {
    /// Say what became of it, before the next step.
    Send(Message),
    /// It has changes, and is waiting this long for more.
    Wait(Duration),
    /// It has nothing to send of what it has fetched.
    Pass,
}

#[derive(Clone)]
pub struct Message {
    /// The same for each try of the same body, but not after a rewind.
    pub id: String,
    pub body: Arc<str>,
    pub changes: usize,
}

impl Message {
    pub(crate) fn new(series: &Uuid, body: String, changes: usize) -> Self {
        Self {
            id: format!("msg_{}", Uuid::new_v5(series, body.as_bytes()).simple()),
            body: body.into(),
            changes,
        }
    }
}

impl Errand {
    /// Carries on from the `last`, if that was for this debt and the history still reaches back to it.
    pub fn fetch(
        last: Option<Self>,
        debt: Debt,
        reading: &Reading,
        interest: &Interest,
        now: Time,
    ) -> Result<Self, Problem> {
        let last = last.filter(|last| last.debt.id == debt.id);
        let mut errand = match last.filter(|last| last.follower.can_go_on_in(reading)) {
            Some(errand) => errand,
            None => Self::new(debt, reading, interest, now)?,
        };
        errand.follower.fetch(reading)?;
        errand.head_time = reading.head.time;
        Ok(errand)
    }

    fn new(mut debt: Debt, reading: &Reading, interest: &Interest, now: Time) -> Result<Self, Problem> {
        if reading.find(&debt.cursor.revision, None).is_err() {
            debt = Debt { erased: Some(now), ..Debt::new(debt.id, Cursor::default(), now) };
        }
        let mut parcel = Parcel::default();
        let follower = match Follower::new(reading, vec![interest.path.clone()], Some(&debt.cursor)) {
            Err(problem) if problem.code == Code::Expired => {
                let from = debt.cursor.revision.t.next();
                parcel.notice = Some(Notice::Gap { from, to: reading.archive.history.start.t });
                Follower::new(reading, vec![interest.path.clone()], None)
            }
            follower => follower,
        };
        Ok(Self {
            document: reading.records.document.clone(),
            follower: follower?,
            debt,
            parcel,
            head_time: reading.head.time,
        })
    }

    pub fn step(&mut self, interest: &Interest, now: Time) -> Result<Step, Problem> {
        if let Some(time) = self.debt.erased {
            let mut alone = Parcel::default();
            alone.notice = Some(Notice::Erased(time));
            return Ok(self.message(alone, interest).map_or(Step::Pass, Step::Send));
        }
        let until = self.debt.failure.as_ref().map(|failure| &failure.until);
        let is_complete = self.parcel.fill(&mut self.follower, interest, until)?;
        match self.parcel.wait(interest, now) {
            _ if is_complete => {}
            // Only at the head is it known that the changes have paused.
            _ if !self.parcel.is_empty() && interest.debounce.is_some() && !self.is_at_the_head() => {
                return Ok(Step::Pass);
            }
            Duration::ZERO => {}
            wait => return Ok(Step::Wait(wait)),
        }
        let parcel = std::mem::take(&mut self.parcel);
        let Some(message) = self.message(parcel, interest) else {
            self.delivered();
            return Ok(Step::Pass);
        };
        Ok(Step::Send(message))
    }

    fn message(&self, parcel: Parcel, interest: &Interest) -> Option<Message> {
        let (body, changes) = parcel.seal(interest, &self.document)?;
        Some(Message::new(&Uuid::new_v5(&Uuid::nil(), self.debt.id.as_bytes()), body, changes))
    }

    pub fn delivered(&mut self) {
        self.debt.failure = None;
        if self.debt.erased.take().is_none() {
            self.debt.cursor = self.follower.cursor().clone();
            self.debt.since = self.follower.waiting_since().unwrap_or(self.head_time);
        }
    }

    /// The errand is then of no more use, but for its debt.
    pub fn failed(&mut self, message: String, time: Time) {
        self.debt.failure = Some(Failure { time, message, until: self.follower.cursor().clone() });
    }

    pub fn debt(&self) -> Debt {
        self.debt.clone()
    }

    pub fn document(&self) -> &DocName {
        &self.document
    }

    /// Whether it has gone through every entry that it knows of.
    pub fn is_at_the_head(&self) -> bool {
        self.follower.is_at_the_head()
    }
}
