//! What can be asked of a document's owner. Each request is one method here, with the work that the owner
//! does for it. Most are a [`Handle::change`], committed with its round, or a [`Handle::look`] after that.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use barql::Program;
use compactor::{Time, Timestamp};
use engine::access::{Pass, Permit};
use engine::archive::{Job, Report};
use engine::automata::{Advance, FailedTry, Mail, Outbox, Progress, Shift, Tally};
use engine::conditions::Conditions;
use engine::document::{Proposal, ReplicaStatus};
use engine::feed::Cursor;
use engine::problem::Problem;
use engine::reading::Reading;
use engine::receipts::Ticket;
use engine::revision::Revision;
use engine::revoke::Rerun;
use engine::storage::{Batch, Records, Table};
use engine::transfer;
use engine::webhooks::Debt;
use tokio::time::timeout;

use super::command::{Advancing, LetGo, Post, Request, Stage};
use super::{Command, Handle, Hold, Owner, Reply};
use crate::runtime::budget::{Account, Credit, Lane};
use crate::system::clock::now;
use crate::system::threads::{block_if, free, unblock};

const LONGEST_WITH_A_READING: Duration = Duration::from_millis(500);

pub struct Revoked {
    pub rerun: Rerun,
    /// The entry that carries the difference.
    pub t: Timestamp,
    pub difference: Program,
}

impl Handle {
    /// Sequences a change from outside any replica. Gives the name of the state after it, for its author's role.
    pub async fn post(
        &self,
        proposal: Proposal,
        pass: Pass,
        ticket: Option<Ticket>,
        credit: Credit,
    ) -> Result<Revision, Problem> {
        self.wait_out_backpressure().await;
        let proposal = Box::new(proposal);
        self.ask(|reply| Command::Post(Post { proposal, pass, ticket, credit, reply })).await
    }

    /// Runs the few entries that have come since a re-run last looked, which `hold` has kept in the tail,
    /// and sequences its difference.
    pub async fn revoke(
        &self,
        mut rerun: Rerun,
        by: Arc<str>,
        conditions: Conditions,
        hold: Hold,
    ) -> Result<Revoked, Problem> {
        let finish = move |owner: &mut Owner| {
            owner.document.check(&conditions, None)?;
            for entry in owner.document.unarchived_after(rerun.reached) {
                rerun.run(entry);
            }
            drop(hold);
            let difference = rerun.difference(owner.document.state())?;
            let work = difference.tree().len() as u64;
            let t = owner.document.append(difference.clone(), rerun.state.clone(), &by, now(), work);
            owner.round.batch.put(Table::Revocations, t, &rerun.record(t, by, now()));
            Ok(Revoked { rerun, t, difference })
        };
        self.change(|owner| block_if(true, || finish(owner))).await
    }

    /// Reads, and then commits records that the document itself does not use. Nobody else reads or writes those in between.
    pub async fn amend<T: Send + 'static>(
        self: &Arc<Self>,
        amend: impl FnOnce(&Reading, &mut Batch) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let hold = self.sole_hold().await;
        let reading = self.reading().await?;
        let amending = unblock(move || {
            let mut batch = reading.records.batch();
            amend(&reading, &mut batch).map(|outcome| (outcome, batch))
        });
        let (outcome, batch) = amending.await?;
        let store = |owner: &mut Owner| {
            owner.round.batch.append(batch);
            Ok(hold)
        };
        self.change(store).await.map(|_hold| outcome)
    }

    /// Returns once a job that began after this has been committed.
    pub async fn compact(&self, thorough: bool) -> Result<Report, Problem> {
        let ask = move |owner: &mut Owner, reply| owner.compaction.ask(thorough, reply);
        self.ask(|reply| Command::Request(Request::new(Stage::BeforeCommit, reply, ask))).await
    }

    /// What a pass comes to. A member's may come to something else by the time that it is used.
    pub async fn permit(&self, pass: Pass) -> Result<Permit, Problem> {
        match pass {
            Pass::Granted(permit) => Ok(permit),
            member => self.look(move |owner| owner.document.permit_for(&member)).await?,
        }
    }

    /// It is good for as long as the caller has a hold.
    pub async fn reading(&self) -> Result<Reading, Problem> {
        self.look(|owner| owner.document.reading()).await
    }

    /// Reads the document on a thread that may block.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnOnce(&Reading) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let hold = self.hold().await;
        let reading = self.reading().await?;
        unblock(move || hold.during(|| read(&reading))).await
    }

    /// The same in a turn of a user's. It takes a hold only if it `reads_storage`.
    pub async fn read_for<T: Send + 'static>(
        self: &Arc<Self>,
        account: &Arc<Account>,
        reads_storage: bool,
        read: impl FnOnce(&Reading) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        // A user's readings are asked for side by side, but none keeps an old state in memory for long.
        let mut early = Some(self.reading().await?).filter(|_| !reads_storage);
        let mut turn = pin!(account.clone().turn(Lane::Reading));
        let turn = match timeout(LONGEST_WITH_A_READING, &mut turn).await {
            Ok(turn) => turn,
            Err(_) => {
                free(early.take(), u64::MAX);
                turn.await
            }
        };
        let hold = if reads_storage { Some(self.hold().await) } else { None };
        let reading = match early {
            Some(reading) => reading,
            None => self.reading().await?,
        };
        let work = move || {
            let outcome = read(&reading);
            drop(hold);
            outcome
        };
        turn.run(work).await?
    }

    pub async fn connected_replicas(&self) -> Result<usize, Problem> {
        self.look(|owner| owner.document.connected_replicas()).await
    }

    /// The confirmed head, and the replicas that are known.
    pub async fn replicas(&self) -> Result<(Timestamp, Vec<ReplicaStatus>), Problem> {
        self.look(|owner| (owner.document.head(), owner.document.replicas())).await
    }

    /// A thorough job, to be run and not committed.
    pub async fn plan(&self) -> Result<Job, Problem> {
        self.look(|owner| owner.document.job(&owner.context.settings.policy, true, now())).await
    }

    /// The latest compactions since the document was loaded, oldest first.
    pub async fn reports(&self) -> Result<Vec<Report>, Problem> {
        self.look(|owner| owner.compaction.reports()).await
    }

    /// The lines of an export for the tables that a hold does not keep still.
    pub async fn export(&self) -> Result<Vec<u8>, Problem> {
        let export = |owner: &mut Owner, reply: Reply<_>| {
            let mut lines = Vec::new();
            let live = Table::ALL.into_iter().filter(|table| table.changes_without_a_hold());
            let written = block_if(true, || transfer::write_tables(&owner.records, live, &mut lines));
            reply.answer(written.map(|()| lines));
        };
        // A backup must not fill memory with every document.
        self.ask(|reply| Command::Request(Request::new(Stage::AfterCommit, reply, export).not_a_use())).await
    }

    /// Returns once all that was sent before has been answered.
    pub async fn settle(&self) -> Result<(), Problem> {
        self.ask(Command::Settle).await
    }

    pub async fn erase(self: &Arc<Self>, conditions: Conditions) -> Result<(), Problem> {
        self.let_go(Some(conditions)).await
    }

    /// Ends the owner, so that another node can have the document.
    pub async fn hand_over(self: &Arc<Self>) -> Result<(), Problem> {
        self.let_go(None).await
    }
}

/// The server's own chores, which do not keep a document loaded.
impl Handle {
    /// Returns once the document has been loaded, and has had a round.
    pub async fn touch(&self) -> Result<(), Problem> {
        self.chore(Stage::AfterCommit, |_| ()).await
    }

    /// With a reading, which is good for as long as the caller has a hold.
    pub async fn debt_to(&self, webhook: &Arc<str>) -> Result<Option<(Debt, Reading)>, Problem> {
        let webhook = webhook.clone();
        let look =
            move |owner: &mut Owner| Some((owner.creditors.debt_to(&webhook)?, owner.document.reading()));
        self.chore(Stage::AfterCommit, look).await
    }

    pub async fn note_progress(
        &self,
        webhook: &Arc<str>,
        debt: Debt,
        may_settle: bool,
    ) -> Result<(), Problem> {
        let webhook = webhook.clone();
        let note =
            move |owner: &mut Owner| owner.creditors.note(&webhook, debt, may_settle, owner.document.head());
        self.chore(Stage::BeforeCommit, note).await
    }

    /// `since` is the time of the entry after the cursor.
    pub async fn rewind(&self, webhook: &Arc<str>, to: Cursor, since: Time) -> Result<(), Problem> {
        let webhook = webhook.clone();
        self.chore(Stage::BeforeCommit, move |owner| owner.creditors.rewind(&webhook, to, since)).await
    }
}

/// For automata. These are chores too, and each reading is good for as long as the caller has a hold.
impl Handle {
    /// Nothing, if the automaton has nothing to do here, or cannot do it now.
    pub async fn begin_shift(
        &self,
        automaton: &Arc<str>,
    ) -> Result<Option<(Shift, Progress, Reading)>, Problem> {
        let automaton = automaton.clone();
        let begin = move |Owner { host, document, .. }: &mut Owner| {
            let (shift, progress) = host.begin(&automaton, document, now())?;
            host.reading(&shift, document, now()).map(|reading| (shift, progress, reading))
        };
        self.chore(Stage::AfterCommit, begin).await
    }

    /// Nothing, if the shift has ended.
    pub async fn reading_for(&self, shift: &Shift) -> Result<Option<Reading>, Problem> {
        let shift = shift.clone();
        self.chore(Stage::AfterCommit, move |owner| owner.host.reading(&shift, &mut owner.document, now()))
            .await
    }

    pub async fn advance(&self, shift: Shift, advance: Advance, credit: Credit) -> Result<Tally, Problem> {
        self.wait_out_backpressure().await;
        let advance = Some(advance);
        self.ask(|reply| {
            Command::Advance(Advancing { shift, advance, tally: Tally::default(), credit, reply }.into())
        })
        .await
    }

    /// Returns whether the automaton had been stopped.
    pub async fn resume(&self, automaton: &Arc<str>) -> Result<bool, Problem> {
        let automaton = automaton.clone();
        self.chore(Stage::BeforeCommit, move |owner| owner.host.resume(&automaton, &owner.document, now()))
            .await
    }

    pub async fn outbox(&self, webhook: &Arc<str>) -> Result<Option<(Outbox, Records)>, Problem> {
        let webhook = webhook.clone();
        let look = move |owner: &mut Owner| {
            Some((owner.host.residents().outboxes.get(&webhook)?.clone(), owner.records.clone()))
        };
        self.chore(Stage::AfterCommit, look).await
    }

    pub async fn note_delivery(
        &self,
        webhook: &Arc<str>,
        mail: Mail,
        outcome: Result<(), FailedTry>,
    ) -> Result<(), Problem> {
        let webhook = webhook.clone();
        let note = move |owner: &mut Owner| {
            owner.host.note_delivery(&webhook, &mail, outcome, &mut owner.round.batch)
        };
        self.chore(Stage::BeforeCommit, note).await
    }
}

/// The ways of asking.
impl Handle {
    /// Its answer is given once its round is durable.
    async fn chore<T: Send + 'static>(
        &self,
        stage: Stage,
        work: impl FnOnce(&mut Owner) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let chore = move |owner: &mut Owner, reply: Reply<T>| match (work(owner), stage) {
            (answer, Stage::BeforeCommit) => owner.round.answer_once_durable(reply, Ok(answer)),
            (answer, Stage::AfterCommit) => reply.answer(Ok(answer)),
        };
        self.ask(|reply| Command::Request(Request::new(stage, reply, chore).not_a_use())).await
    }

    /// `work` runs in order with the updates, and its answer is given once their round is durable.
    /// What it has written is committed even if that answer is an error, as a refusal's receipt is.
    async fn change<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Owner) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let change = |owner: &mut Owner, reply| {
            let answer = work(owner);
            owner.round.answer_once_durable(reply, answer);
        };
        self.ask(|reply| Command::Request(Request::new(Stage::BeforeCommit, reply, change))).await
    }

    /// `work` sees only what is durable.
    async fn look<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Owner) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let look = |owner: &mut Owner, reply: Reply<T>| reply.answer(Ok(work(owner)));
        self.ask(|reply| Command::Request(Request::new(Stage::AfterCommit, reply, look))).await
    }

    async fn let_go(self: &Arc<Self>, erases: Option<Conditions>) -> Result<(), Problem> {
        let hold = self.sole_hold().await;
        self.ask(|reply| Command::LetGo(LetGo { erases, _hold: hold, reply })).await
    }

    async fn ask<T>(&self, command: impl FnOnce(Reply<T>) -> Command) -> Result<T, Problem> {
        let (reply, answer) = Reply::new();
        self.send(command(reply)).await;
        answer.await
    }
}
