//! `GET /changes`: a document's changes, as a page or as server-sent events.

use std::convert::Infallible;
use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, HeaderName, header};
use axum::response::{IntoResponse, Response};
use compactor::{Time, Timestamp};
use engine::changes::Pattern;
use engine::feed::{Change, Cursor, Follower};
use engine::json::json;
use engine::names::DocName;
use engine::problem::Problem;
use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::api::Api;
use crate::api::http::access::AdminDoc;
use crate::api::http::budget::Caller;
use crate::api::http::extract::{Parameters, invalid};
use crate::api::http::{Answer, raw_json};
use crate::runtime::cluster::EVENT_STREAM;
use crate::runtime::context::Phase;
use crate::runtime::owner::Handle;
use crate::system::clock::now;
use crate::system::threads::unblock;

const A_CURSOR: &str = "a timestamp, or a cursor that this route has given";
/// A page ends early once it has this much, or has gone through so many stretches of the history.
const PAGE_BYTES: usize = 4 << 20;
const MOST_STRETCHES: usize = 32;
const CHUNK_BYTES: usize = 256 << 10;
/// Proxies close a stream that is silent for long.
const HEARTBEAT: Duration = Duration::from_secs(15);

pub async fn changes(
    State(api): State<Arc<Api>>,
    AdminDoc(document, _): AdminDoc,
    Extension(caller): Extension<Caller>,
    parameters: Parameters,
    headers: HeaderMap,
) -> Answer {
    let parameters = parameters.only(&["since", "path", "limit"])?;
    let pattern: Pattern = parameters.text("path")?.unwrap_or("*").parse()?;
    let limit = parameters.limit(1000)?;
    let since =
        match headers.get("last-event-id").map(|id| id.to_str().unwrap_or("?")).filter(|id| !id.is_empty()) {
            Some(id) => {
                Some(id.parse().map_err(|()| invalid(format!("`Last-Event-ID` must be {A_CURSOR}")))?)
            }
            None => parameters.parsed::<Cursor>("since", A_CURSOR)?,
        };
    let start = document.read(move |reading| {
        Ok((Follower::new(reading, vec![pattern], since.as_ref())?, reading.records.document.clone()))
    });
    let (follower, name) = start.await?;
    let feed = Feed { head: document.head(), document, name, follower };

    let accept = headers.get(header::ACCEPT).and_then(|accept| accept.to_str().ok());
    if accept.is_some_and(|accept| accept.contains(EVENT_STREAM)) {
        return Ok(events(feed, &api, caller.identity.expires));
    }
    Ok(raw_json(page(feed, limit).await?))
}

struct Feed {
    document: Arc<Handle>,
    name: DocName,
    head: watch::Receiver<Timestamp>,
    follower: Follower,
}

impl Feed {
    /// Fetches a stretch of the history, and gives its changes to `take` for as long as that returns true.
    async fn advance<T: Send + 'static>(
        mut self,
        mut taken: T,
        take: impl Fn(&mut T, String, &Cursor) -> bool + Send + 'static,
    ) -> Result<(Self, T), Problem> {
        self.head.mark_unchanged();
        let hold = self.document.hold().await;
        let reading = self.document.reading().await?;
        unblock(move || {
            hold.during(|| self.follower.fetch(&reading))?;
            while let Some(change) = self.follower.next_change(None)? {
                if !take(&mut taken, Change::to_json(&change, &self.name), self.follower.cursor()) {
                    break;
                }
            }
            Ok::<_, Problem>((self, taken))
        })
        .await
    }
}

async fn page(mut feed: Feed, limit: usize) -> Result<String, Problem> {
    #[derive(Default)]
    struct Page {
        changes: Vec<String>,
        bytes: usize,
    }
    let has_room = move |page: &Page| page.changes.len() < limit && page.bytes < PAGE_BYTES;
    let take = move |page: &mut Page, change: String, _: &Cursor| {
        page.bytes += change.len();
        page.changes.push(change);
        has_room(page)
    };
    let mut page = Page::default();
    for _ in 0..MOST_STRETCHES {
        (feed, page) = feed.advance(page, take).await?;
        if !has_room(&page) || feed.follower.is_at_the_head() {
            break;
        }
    }
    let cursor = feed.follower.cursor().to_string();
    let next = json(&(!feed.follower.is_at_the_head()).then_some(&cursor));
    Ok(format!(r#"{{"changes":[{}],"cursor":{},"next":{next}}}"#, page.changes.join(","), json(&cursor)))
}

/// The stream ends when the document moves, the token expires or the server stops, and its client then resumes it.
fn events(feed: Feed, api: &Api, expires: Option<Time>) -> Response {
    let chunks = stream::unfold(Some(feed), async |feed| match next_events(feed?).await {
        Ok((feed, events)) => Some((events, Some(feed))),
        Err(problem) if problem.detail.is_moved => None,
        Err(problem) => Some((format!("event: error\ndata: {{\"error\":{}}}\n\n", json(&problem)), None)),
    });
    let draining = api.registry.context.reaches(Phase::Draining);
    let end = async move {
        tokio::select! {
            () = draining => {}
            () = sleep(expires.map_or(Duration::MAX, |expires| now().age(expires))) => {}
        }
    };
    let body =
        stream::iter([": changes\n\n".to_owned()]).chain(chunks).take_until(end).map(Ok::<_, Infallible>);
    let headers = [
        (header::CONTENT_TYPE, EVENT_STREAM),
        (header::CACHE_CONTROL, "no-store"),
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    (headers, Body::from_stream(body)).into_response()
}

async fn next_events(mut feed: Feed) -> Result<(Feed, String), Problem> {
    let take = |events: &mut String, change: String, cursor: &Cursor| {
        // Writing to a string cannot fail.
        let _ = write!(events, "id: {cursor}\ndata: {change}\n\n");
        events.len() < CHUNK_BYTES
    };
    let heartbeat = tokio::time::Instant::now() + HEARTBEAT;
    loop {
        let left = heartbeat.saturating_duration_since(tokio::time::Instant::now());
        let is_silent = feed.follower.is_at_the_head() && timeout(left, feed.head.changed()).await.is_err();
        // With its id, a client that resumes need not go through the entries again that had no changes for it.
        if is_silent || left.is_zero() {
            let events = format!("id: {}\n\n", feed.follower.cursor());
            return Ok((feed, events));
        }
        let events;
        (feed, events) = feed.advance(String::new(), take).await?;
        if !events.is_empty() {
            return Ok((feed, events));
        }
    }
}
