//! A document's views, which are kept current away from its owner.
//!
//! The owner only hands each round's state to a *dispatcher*. That finds the views that it concerns, and
//! wakes the task of each. A `view` works in the turns of those who follow it, so a costly one delays
//! nobody else, and one that falls behind skips to the latest state.

mod view;

use std::collections::HashMap;
use std::sync::Arc;

use engine::access::Mask;
use engine::document::Document;
use engine::frames::ViewRequest;
use engine::names::Subscriber;
use engine::views::{Query, ReadIndex, ViewName};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio::task::spawn_blocking;

use self::view::{Joining, Mailbox, Moment, Published};
use super::Reader;
use crate::runtime::context::Context;
use crate::system::threads::free;

/// The owner's end. The dispatcher runs while there are viewers.
#[derive(Default)]
pub(super) struct Viewers(Option<Running>);

struct Running {
    latest: watch::Sender<Arc<Moment>>,
    /// Each is counted against its user, which bounds these.
    changes: mpsc::UnboundedSender<Change>,
    subscribers: std::collections::HashSet<Subscriber>,
}

enum Change {
    Join(Box<barql::Program>, Joining),
    Leave(Subscriber),
}

impl Viewers {
    /// Call when the document's head is durable.
    pub fn advance(&self, document: &Document) {
        if let Some(running) = &self.0 {
            running.latest.send_replace(Moment::of(document));
        }
    }

    /// Likewise.
    pub fn join(
        &mut self,
        subscriber: Subscriber,
        ViewRequest { program, epoch, t }: ViewRequest,
        reader: Arc<Reader>,
        mask: Option<Arc<Mask>>,
        document: &Document,
        context: &Arc<Context>,
    ) {
        let running = self.0.get_or_insert_with(|| Running::start(Moment::of(document), context.clone()));
        let seen = t.filter(|&t| epoch.is_some() && document.has_shown(epoch.as_ref(), t, mask.as_deref()));
        running.subscribers.insert(subscriber);
        drop(running.changes.send(Change::Join(program.into(), Joining { subscriber, reader, mask, seen })));
    }

    pub fn leave(&mut self, subscriber: Subscriber) {
        if let Some(running) = &mut self.0
            && running.subscribers.remove(&subscriber)
        {
            drop(running.changes.send(Change::Leave(subscriber)));
        }
        self.0.take_if(|running| running.subscribers.is_empty());
    }
}

impl Running {
    fn start(moment: Arc<Moment>, context: Arc<Context>) -> Self {
        let dispatcher = Dispatcher {
            published: Arc::new(Mutex::new(moment.clone())),
            index: ReadIndex::default(),
            views: HashMap::new(),
            names: HashMap::new(),
            context,
        };
        let (latest, moments) = watch::channel(moment);
        let (changes, waiting) = mpsc::unbounded_channel();
        tokio::spawn(dispatcher.run(moments, waiting));
        Self { latest, changes, subscribers: Default::default() }
    }
}

struct Dispatcher {
    published: Published,
    index: ReadIndex,
    views: HashMap<ViewName, Followed>,
    names: HashMap<Subscriber, ViewName>,
    context: Arc<Context>,
}

/// Its task ends when this is dropped.
struct Followed {
    query: Query,
    mailbox: Arc<Mailbox>,
    subscribers: usize,
}

impl Drop for Followed {
    fn drop(&mut self) {
        self.mailbox.end();
    }
}

impl Dispatcher {
    async fn run(
        mut self,
        mut moments: watch::Receiver<Arc<Moment>>,
        mut waiting: mpsc::UnboundedReceiver<Change>,
    ) {
        loop {
            let mut changes = Vec::new();
            let is_over = tokio::select! {
                count = waiting.recv_many(&mut changes, 1024) => count == 0,
                changed = moments.changed() => changed.is_err(),
            };
            // Read after the changes, so that nobody joins at a state from before they asked.
            let moment = moments.borrow_and_update().clone();
            if is_over {
                return free((self, moments, moment), u64::MAX);
            }
            let dispatch = spawn_blocking(move || {
                self.publish(moment);
                for change in changes {
                    self.take(change);
                }
                self
            });
            let Ok(dispatcher) = dispatch.await else { return };
            self = dispatcher;
        }
    }

    fn publish(&mut self, moment: Arc<Moment>) {
        let before = self.published.lock().clone();
        let mut concerned = Vec::new();
        self.index.concerned(&before.state, &moment.state, &mut concerned);
        // A view reads its mail under this lock, so it never has the new state without knowing that it is stale.
        let mut published = self.published.lock();
        *published = moment;
        for name in concerned {
            self.views[name].mailbox.mark_stale();
        }
    }

    fn take(&mut self, change: Change) {
        match change {
            Change::Join(program, joining) => {
                let query = Query::new(*program, joining.mask.clone());
                let name = query.name();
                self.names.insert(joining.subscriber, name.clone());
                let followed = self.views.entry(name).or_insert_with_key(|name| {
                    self.index.insert(name, &query);
                    let mailbox = view::start(query.clone(), self.published.clone(), self.context.clone());
                    Followed { query, mailbox, subscribers: 0 }
                });
                followed.subscribers += 1;
                followed.mailbox.join(joining);
            }
            Change::Leave(subscriber) => {
                let Some(name) = self.names.remove(&subscriber) else { return };
                let Some(followed) = self.views.get_mut(&name) else { return };
                followed.subscribers -= 1;
                followed.mailbox.leave(subscriber);
                if followed.subscribers == 0 {
                    self.index.remove(&name, &followed.query);
                    self.views.remove(&name);
                }
            }
        }
    }
}
