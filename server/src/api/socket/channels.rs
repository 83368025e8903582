//! A socket's channels: its frames go to the owners of documents, as far as its token allows.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use axum::extract::ws::Message;
use barql::Program;
use compactor::Time;
use engine::access::{Identity, Pass};
use engine::frames::{self, Channel, ClientFrame, Wanted};
use engine::names::{DocName, Subscriber};
use engine::problem::{Code, Problem};
use engine::views;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::api::Api;
use crate::runtime::budget::{Account, Credit, Held, Holding, Posting, price};
use crate::runtime::outbox::{Outbox, Outgoing};
use crate::runtime::owner::{Frame, Framing, Handle, Reader};
use crate::system::threads::timed_polls;

/// What a socket takes before it has sent anything large, or been sent it.
const OVERHEAD: u64 = 24 << 10;

pub struct Channels {
    pub api: Arc<Api>,
    pub outbox: Outbox,
    pub expires: watch::Sender<Option<Time>>,
    /// Whether the client has asked for large frames in parts, and how many parts it has been sent.
    pub takes_parts: AtomicBool,
    pub parts_sent: AtomicU32,
    open: Mutex<HashMap<Channel, Opening>>,
    /// From `hello` on.
    counted: OnceLock<Counted>,
}

struct Counted {
    holding: Holding,
    _posting: Posting,
}

#[derive(Clone)]
struct Opening {
    name: DocName,
    document: Arc<Handle>,
    subscriber: Subscriber,
    pass: Pass,
    /// Kept to be put back when a socket that fell silent is heard again.
    presence: Option<Arc<Presence>>,
}

struct Presence {
    state: Arc<str>,
    _held: Holding,
}

/// What a client said of itself in its `hello`.
pub struct Greeting {
    deflate: bool,
    appends: bool,
    packed: bool,
    identity: Identity,
}

impl Channels {
    pub fn new(api: Arc<Api>, outbox: Outbox) -> Self {
        Self {
            api,
            outbox,
            expires: watch::Sender::new(None),
            takes_parts: AtomicBool::default(),
            parts_sent: AtomicU32::default(),
            open: Mutex::default(),
            counted: OnceLock::new(),
        }
    }

    /// Its user's, once it has said who that is.
    pub fn account(&self) -> Option<&Arc<Account>> {
        self.counted.get().map(|counted| counted.holding.account())
    }

    /// An error ends the socket. A frame of so many `bytes` may have got its `credit` already.
    pub async fn handle(
        &self,
        frame: ClientFrame,
        greeting: &mut Option<Greeting>,
        bytes: usize,
        credit: Option<Credit>,
    ) -> Result<(), Problem> {
        let misstep = |channel, message: &str| self.complain(channel, &Problem::new(Code::Protocol, message));
        match (frame, greeting.as_mut().zip(self.account())) {
            (ClientFrame::Ping, _) => self.outbox.push_text(frames::pong()),
            (ClientFrame::Hello { .. }, Some(_)) => misstep(None, "there has been a `hello` already"),
            (
                ClientFrame::Hello { version: frames::VERSION, deflate, parts, appends, packed, token },
                None,
            ) => {
                self.takes_parts.store(parts, Ordering::Relaxed);
                // Boxed, so that the task does not keep room for this for as long as it lives.
                let identity = Box::pin(self.greet(token.as_deref())).await?;
                self.outbox.push_text(frames::welcome(parts, appends));
                *greeting = Some(Greeting { deflate, appends, packed, identity });
            }
            (ClientFrame::Hello { version, .. }, None) => {
                misstep(
                    None,
                    &format!("this server speaks version {} of the protocol, not {version}", frames::VERSION),
                );
            }
            (_, None) => self.complain(None, &frames::hello_first()),
            (ClientFrame::Parts { .. }, _) => {
                return Err(Problem::new(Code::Protocol, "the last frame in parts has not ended"));
            }
            (ClientFrame::Token(token), Some((greeting, account))) => {
                Box::pin(account.measure(self.renew(&token, &mut greeting.identity))).await?
            }
            (ClientFrame::Open { channel, .. }, _) if self.open.lock().contains_key(&channel) => {
                misstep(Some(channel), "this channel is already open");
            }
            (ClientFrame::Open { channel, document }, Some((greeting, account))) => {
                account.charge_quick(price::OPEN);
                if let Err(problem) =
                    Box::pin(account.measure(self.subscribe(channel, document, greeting, account))).await
                {
                    self.outbox.push_text(frames::closed(channel, Some(&problem)));
                }
            }
            (ClientFrame::Updates { channel, seq, updates, seen }, Some((_, account))) => {
                let credit = match credit {
                    Some(credit) => credit,
                    None => account.credit(bytes).await,
                };
                let is_extended = updates.iter().flatten().any(Program::is_extended);
                let frame = Frame::Submit { seq, updates, seen, credit };
                match is_extended {
                    true => Box::pin(self.forward_if_allowed(channel, frame)).await,
                    false => self.forward(channel, frame).await,
                }
            }
            (ClientFrame::Ack { channel, seen }, _) => self.forward(channel, Frame::Acknowledge(seen)).await,
            (ClientFrame::Presence { channel, state }, Some((_, account))) => {
                match state.and_then(|state| self.keep_presence(channel, state, account)) {
                    Ok(state) => self.forward(channel, Frame::Presence(state)).await,
                    Err(problem) => self.complain(Some(channel), &problem),
                }
            }
            (ClientFrame::Close { channel, forget }, _) => {
                self.forward(channel, Frame::Close { forget }).await;
                self.open.lock().remove(&channel);
            }
        }
        Ok(())
    }

    async fn greet(&self, token: Option<&str>) -> Result<Identity, Problem> {
        let (identity, time) = timed_polls(self.api.keys.identify(token)).await;
        let identity = identity?;
        let account = self.api.account_of(&identity);
        account.pace(price::CONNECTION + time).await;
        let of_the_token = 4 * token.map_or(0, str::len) as u64 + identity.claims.memory();
        let holding = account.hold(Held::Extra, OVERHEAD + of_the_token)?;
        self.outbox.count_in(account.holding(Held::Frames));
        self.counted.get_or_init(|| Counted { holding, _posting: account.ledger().post(OVERHEAD) });
        self.expires.send_replace(identity.expires);
        Ok(identity)
    }

    fn keep_presence(
        &self,
        channel: Channel,
        state: Option<Arc<str>>,
        account: &Arc<Account>,
    ) -> Result<Option<Arc<str>>, Problem> {
        let mut kept = None;
        if let Some(state) = state.clone() {
            account.charge_quick(price::to_show(state.len()));
            // The document has a copy too.
            kept =
                Some(Arc::new(Presence { _held: account.hold(Held::Extra, 3 * state.len() as u64)?, state }));
        }
        self.open.lock().entry(channel).and_modify(|opening| opening.presence = kept);
        Ok(state)
    }

    async fn subscribe(
        &self,
        channel: Channel,
        asked: Result<(DocName, Wanted), Problem>,
        greeting: &Greeting,
        account: &Arc<Account>,
    ) -> Result<(), Problem> {
        let (name, mut wanted) = asked?;
        let settings = self.api.settings();
        let pass = greeting.identity.pass(&name, &settings.rulebook)?;
        if self.open.lock().len() >= settings.channels_per_connection {
            let message = format!(
                "a connection may have {} documents and views open",
                settings.channels_per_connection
            );
            return Err(Problem::limit("channels_per_connection", message));
        }
        let framing = Framing { channel, deflate: greeting.deflate, packed: greeting.packed };
        let view = match &mut wanted {
            Wanted::View(view) => {
                view.program = views::for_user(&view.program, pass.user())?;
                Some(&view.program)
            }
            Wanted::Replica(open) => {
                open.appends = greeting.appends;
                None
            }
        };
        let reader = Reader::new(self.outbox.clone(), channel, framing, pass.clone(), account.clone(), view)?;
        let document = self.api.registry.get_for(&name, account);
        let subscriber = Subscriber::fresh();
        let opening = Opening { name, document: document.clone(), subscriber, pass, presence: None };
        self.open.lock().insert(channel, opening);
        let frame = match wanted {
            Wanted::Replica(open) => Frame::Open { open, reader, hold: document.hold().await },
            Wanted::View(view) => Frame::View { view, reader },
        };
        document.send_frame(subscriber, frame).await;
        Ok(())
    }

    /// A channel whose pass has changed is closed, and its client opens it again under the new one.
    async fn renew(&self, token: &str, identity: &mut Identity) -> Result<(), Problem> {
        let renewed = self.api.keys.identify(Some(token)).await?;
        if renewed.user != identity.user {
            return Err(Problem::new(
                Code::Forbidden,
                "a socket's token cannot be replaced by another user's",
            ));
        }
        // An admin has no budget, and the socket cannot change its own.
        if identity.grants.admin && !renewed.grants.admin {
            return Err(Problem::new(Code::Unavailable, "this user is no longer an admin; connect again"));
        }
        let rulebook = &self.api.settings().rulebook;
        let is_stale = |opening: &Opening| {
            !renewed
                .pass(&opening.name, rulebook)
                .is_ok_and(|pass| rulebook.treats_alike(&pass, &opening.pass))
        };
        let stale: Vec<Channel> = self
            .open
            .lock()
            .iter()
            .filter(|(_, opening)| is_stale(opening))
            .map(|(channel, _)| *channel)
            .collect();
        for channel in stale {
            self.close(channel).await;
            self.outbox.push_text(frames::closed(channel, None));
        }
        self.expires.send_replace(renewed.expires);
        *identity = renewed;
        Ok(())
    }

    async fn forward(&self, channel: Channel, frame: Frame) {
        let open =
            self.open.lock().get(&channel).map(|opening| (opening.document.clone(), opening.subscriber));
        match open {
            Some((document, subscriber)) => document.send_frame(subscriber, frame).await,
            None => {
                frame.discard();
                self.complain(Some(channel), &Problem::new(Code::Protocol, "this channel is not open"));
            }
        }
    }

    /// Updates that the cluster cannot take yet get no outcome, so their client keeps them and tries again.
    async fn forward_if_allowed(&self, channel: Channel, frame: Frame) {
        match self.api.registry.allow_extended_forms().await {
            Ok(()) => self.forward(channel, frame).await,
            Err(problem) => {
                frame.discard();
                self.close(channel).await;
                self.outbox.push_text(frames::closed(channel, problem.unless_moved().as_ref()));
            }
        }
    }

    pub fn complain(&self, channel: Option<Channel>, problem: &Problem) {
        self.outbox.push_text(frames::error(channel, problem));
    }

    pub async fn show_presence(&self, is_shown: bool) {
        for Opening { document, subscriber, presence, .. } in self.openings() {
            if let Some(presence) = presence {
                let state = is_shown.then(|| presence.state.clone());
                document.send_frame(subscriber, Frame::Presence(state)).await;
            }
        }
    }

    /// Returns once the outcome of every update that has been passed on is in the outbox.
    pub async fn settle(&self) {
        for opening in self.openings() {
            drop(opening.document.settle().await);
        }
    }

    /// The channel is forgotten last, so that it is still closed if this is cancelled half way.
    async fn close(&self, channel: Channel) {
        let open = self.open.lock().get(&channel).cloned();
        if let Some(Opening { document, subscriber, .. }) = open {
            document.send_frame(subscriber, Frame::Close { forget: false }).await;
            self.open.lock().remove(&channel);
        }
    }

    pub async fn close_all(&self) {
        let channels: Vec<Channel> = self.open.lock().keys().copied().collect();
        for channel in channels {
            self.close(channel).await;
        }
    }

    /// Nothing, if the frame's channel has been closed while it waited.
    pub async fn encode(&self, outgoing: Outgoing) -> Option<Message> {
        let is_open = |channel| self.open.lock().contains_key(&channel);
        match outgoing {
            Outgoing::Message(message) => Some(message),
            Outgoing::Broadcast { channel, broadcast } => {
                is_open(channel).then(|| broadcast.frame(channel).into())
            }
            Outgoing::Opened { channel, frame, .. } => is_open(channel).then_some(frame),
            Outgoing::Closed { channel, problem } if is_open(channel) => {
                self.close(channel).await;
                Some(frames::closed(channel, problem.as_ref()).into())
            }
            // Only a link is sent multicasts.
            Outgoing::Closed { .. } | Outgoing::Multicast(_) => None,
        }
    }

    fn openings(&self) -> Vec<Opening> {
        self.open.lock().values().cloned().collect()
    }
}
