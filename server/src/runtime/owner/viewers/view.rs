//! The task of one view, for all who follow it.

use std::collections::{BTreeMap, HashMap};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use barql::Value;
use compactor::Timestamp;
use engine::access::Mask;
use engine::document::Document;
use engine::frames::{Broadcast, News};
use engine::names::{Epoch, Subscriber};
use engine::problem::Problem;
use engine::views::{Query, View};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use crate::runtime::budget::{Account, Held, Holding, Lane, Posting, Turn, first_turn};
use crate::runtime::context::Context;
use crate::runtime::owner::Reader;
use crate::runtime::owner::fan_out::FanOut;
use crate::runtime::owner::reader::memory_of_a_view;
use crate::system::threads::free;

/// How many of its users are asked for a turn.
const MOST_PAYERS: usize = 4;
/// A view that has waited this long lets go of the old state that it keeps in memory.
const FORGETS_AFTER: Duration = Duration::from_secs(2);

/// A document at a durable head.
pub struct Moment {
    head: Timestamp,
    epoch: Option<Epoch>,
    pub state: Value,
}

impl Moment {
    pub fn of(document: &Document) -> Arc<Self> {
        Arc::new(Self {
            head: document.head(),
            epoch: document.epoch().cloned(),
            state: document.state().clone(),
        })
    }

    fn news_under(&self, mask: Option<&Mask>) -> News {
        News::at(self.head, self.epoch.as_ref(), mask)
    }
}

/// The latest moment that the dispatcher has dealt with.
pub type Published = Arc<Mutex<Arc<Moment>>>;

pub struct Joining {
    pub subscriber: Subscriber,
    pub reader: Arc<Reader>,
    pub mask: Option<Arc<Mask>>,
    /// When it last had the value.
    pub seen: Option<Timestamp>,
}

#[derive(Default)]
pub struct Mailbox {
    mail: Mutex<Mail>,
    filled: Notify,
}

#[derive(Default)]
struct Mail {
    is_stale: bool,
    is_over: bool,
    joining: Vec<Joining>,
    leaving: Vec<Subscriber>,
}

impl Mailbox {
    pub fn mark_stale(&self) {
        self.put(|mail| mail.is_stale = true);
    }

    pub fn join(&self, joining: Joining) {
        self.put(|mail| mail.joining.push(joining));
    }

    pub fn leave(&self, subscriber: Subscriber) {
        self.put(|mail| mail.leaving.push(subscriber));
    }

    pub fn end(&self) {
        self.put(|mail| mail.is_over = true);
    }

    fn put(&self, put: impl FnOnce(&mut Mail)) {
        put(&mut self.mail.lock());
        self.filled.notify_one();
    }
}

pub fn start(query: Query, published: Published, context: Arc<Context>) -> Arc<Mailbox> {
    let mailbox = Arc::new(Mailbox::default());
    let overhead = memory_of_a_view(query.program());
    let task = Task {
        view: View::new(query, context.settings.budgets.view_memory()),
        is_stale: true,
        viewers: BTreeMap::new(),
        users: HashMap::new(),
        posting: context.accounts.ledger().post(overhead),
        overhead,
        mailbox: mailbox.clone(),
        published,
        context,
    };
    tokio::spawn(Box::new(task).run());
    mailbox
}

struct Task {
    view: View,
    is_stale: bool,
    viewers: BTreeMap<Subscriber, Viewer>,
    /// Admins count as one, with no name.
    users: HashMap<Option<Arc<str>>, User>,
    posting: Posting,
    /// Each viewer has counted this against its own user.
    overhead: u64,
    mailbox: Arc<Mailbox>,
    published: Published,
    context: Arc<Context>,
}

struct Viewer {
    reader: Arc<Reader>,
    mask: Option<Arc<Mask>>,
    /// Until it has been sent the value: when it last had it.
    is_new: Option<Option<Timestamp>>,
}

/// The view counts once against each.
struct User {
    account: Arc<Account>,
    viewers: usize,
    own: Holding,
    of_the_document: Holding,
}

impl Task {
    async fn run(mut self: Box<Self>) {
        while let Some(turn) = self.next_turn().await {
            let work = turn.run(move || {
                self.work();
                self
            });
            let Ok(task) = work.await else { return };
            self = task;
        }
        free(self, u64::MAX);
    }

    /// Waits until there is work, and a turn to do it in. Gives nothing once the view is over.
    async fn next_turn(&mut self) -> Option<Turn> {
        let mailbox = self.mailbox.clone();
        self.read_mail()?;
        while !self.has_work() {
            mailbox.filled.notified().await;
            self.read_mail()?;
        }
        let mut forgets = pin!(sleep(FORGETS_AFTER));
        let mut has_forgotten = false;
        loop {
            let payers: Vec<_> =
                self.users.values().take(MOST_PAYERS).map(|user| user.account.clone()).collect();
            let mut turn = pin!(first_turn(payers, Lane::Reading));
            // Asking again would lose the places in the users' queues, so only a change of users does.
            loop {
                tokio::select! {
                    biased;
                    turn = &mut turn => return Some(turn),
                    () = mailbox.filled.notified() => if self.read_mail()? {
                        break;
                    },
                    () = &mut forgets, if self.is_stale && !has_forgotten => {
                        free(self.view.forget(), u64::MAX);
                        has_forgotten = true;
                    }
                }
            }
        }
    }

    fn has_work(&self) -> bool {
        self.is_stale || self.viewers.values().any(|viewer| viewer.is_new.is_some())
    }

    /// Returns whether its users have changed, or nothing if it is over.
    fn read_mail(&mut self) -> Option<bool> {
        let Mail { is_stale, is_over, joining, leaving } = {
            let mut mail = self.mailbox.mail.lock();
            let is_over = mail.is_over;
            std::mem::replace(&mut *mail, Mail { is_over, ..Mail::default() })
        };
        self.is_stale |= is_stale;
        let mut users_have_changed = false;
        for Joining { subscriber, reader, mask, seen } in joining {
            let account = &reader.account;
            let user = self.users.entry(account.user().cloned()).or_insert_with(|| User {
                account: account.clone(),
                viewers: 0,
                own: account.holding(Held::Extra),
                of_the_document: account.holding(Held::Documents),
            });
            users_have_changed |= user.viewers == 0;
            user.viewers += 1;
            self.viewers.insert(subscriber, Viewer { reader, mask, is_new: Some(seen) });
        }
        for subscriber in leaving {
            users_have_changed |= self.remove(subscriber);
        }
        (!is_over).then_some(users_have_changed)
    }

    /// Returns whether it was its user's last.
    fn remove(&mut self, subscriber: Subscriber) -> bool {
        let Some(Viewer { reader, .. }) = self.viewers.remove(&subscriber) else { return false };
        let name = reader.account.user().cloned();
        let Some(user) = self.users.get_mut(&name) else { return false };
        user.viewers -= 1;
        user.viewers == 0 && self.users.remove(&name).is_some()
    }

    /// This takes long.
    fn work(&mut self) {
        let published = self.published.clone();
        let latest = published.lock();
        let moment = latest.clone();
        let is_over = self.read_mail().is_none();
        drop(latest);
        if is_over {
            return;
        }

        let mut change = None;
        if std::mem::take(&mut self.is_stale) {
            let is_followed = self.viewers.values().any(|viewer| viewer.is_new.is_none());
            self.context.metrics.view_updates.inc_by(is_followed.into());
            change =
                self.view.advance(moment.head, &moment.state).filter(|_| is_followed).map(|change| change());
        }
        let over_budget = self.count_memory(&moment.state);

        let mut fan_out = FanOut::default();
        let mut closed = Vec::new();
        for (&subscriber, Viewer { reader, mask, is_new }) in &mut self.viewers {
            let problem = over_budget.get(&reader.account.user().cloned());
            let has_news = is_new.is_some() || change.is_some();
            if problem.is_some() || (has_news && !reader.keep_if_room()) {
                reader.close(problem.cloned());
                closed.push(subscriber);
            } else if let Some(seen) = is_new.take() {
                let news = moment.news_under(mask.as_deref());
                let change = self.view.first_change(seen);
                reader.broadcast_later(0, move || Broadcast::Value { news, change: change() });
            } else if let Some(change) = change.clone() {
                fan_out.add(reader, Broadcast::Value { news: moment.news_under(mask.as_deref()), change });
            }
        }
        fan_out.send();
        for subscriber in closed {
            self.remove(subscriber);
        }
        if self.viewers.is_empty() {
            drop(self.view.forget());
            self.is_stale = true;
            self.posting.set(self.overhead);
        }
    }

    /// Gives the users who have no room for the view, each with what to tell them.
    fn count_memory(&mut self, state: &Value) -> HashMap<Option<Arc<str>>, Problem> {
        let own = self.view.memory();
        let budgets = &self.context.settings.budgets;
        let of_the_document = self.view.document_memory();
        self.posting.set(self.overhead + own + of_the_document);
        // So that one view fits beside any document.
        let beside_it =
            budgets.document_memory().saturating_sub(state.memory()) + budgets.user_extra_memory() / 2;
        let of_the_document = of_the_document.min(beside_it);
        let outcomes = self
            .users
            .iter_mut()
            .map(|(name, user)| (name, user.own.set(own).and(user.of_the_document.set(of_the_document))));
        outcomes.filter_map(|(name, outcome)| Some((name.clone(), outcome.err()?))).collect()
    }
}
