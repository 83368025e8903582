//! A request about a document is paced, and its body and its answer are counted, by its user's budget.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::Response;
use engine::access::Identity;
use engine::problem::Problem;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::{Answer, access};
use crate::api::Api;
use crate::runtime::budget::{Account, Held, Holding, Upload, price};
use crate::system::threads::timed_polls;

/// What a request takes while it waits, its connection included.
const OVERHEAD: u64 = 32 << 10;
/// A larger body takes one of its user's uploads.
const MOST_SMALL_BYTES: usize = 16 << 10;
/// A larger answer is sent in parts of this size.
const PART_BYTES: usize = 256 << 10;
const LONGEST_STALL: Duration = Duration::from_secs(60);

/// On each request about a document.
#[derive(Clone)]
pub struct Caller {
    pub identity: Identity,
    pub account: Arc<Account>,
}

/// What a body holds until its request has been answered.
struct Arriving {
    bytes: usize,
    holding: Holding,
    upload: Option<Upload>,
    refusal: Option<Problem>,
}

pub async fn within_budget(State(api): State<Arc<Api>>, request: Request, next: Next) -> Answer {
    let (mut head, body) = request.into_parts();
    let (identity, time) = timed_polls(access::identify(&head, &api)).await;
    let identity = identity?;
    let account = api.account_of(&identity);
    let of_the_token = identity.claims.memory();
    head.extensions.insert(Caller { identity, account: account.clone() });
    if !account.is_limited() {
        return Ok(next.run(Request::from_parts(head, body)).await);
    }

    account.pace(price::REQUEST + time).await;
    let _held = account.hold(Held::Extra, OVERHEAD + of_the_token)?;
    let holding = account.holding(Held::Frames);
    let arriving = Arc::new(Mutex::new(Arriving { bytes: 0, holding, upload: None, refusal: None }));
    let request = Request::from_parts(head, counted(body, account.clone(), arriving.clone()));
    let response = account.measure(next.run(request)).await;
    let refusal = arriving.lock().refusal.take();
    drop(arriving);
    Ok(refusal.map_or_else(|| in_parts(response, account), Err)?)
}

fn counted(body: Body, account: Arc<Account>, arriving: Arc<Mutex<Arriving>>) -> Body {
    if body.size_hint().upper().is_some_and(|bytes| bytes <= MOST_SMALL_BYTES as u64) {
        return body;
    }
    let state = (body.into_data_stream(), account, arriving);
    Body::from_stream(stream::try_unfold(state, async |(mut chunks, account, arriving)| {
        let needs_an_upload =
            matches!(*arriving.lock(), Arriving { bytes, upload: None, .. } if bytes > MOST_SMALL_BYTES);
        if needs_an_upload {
            let upload = account.upload().await;
            arriving.lock().upload = Some(upload);
        }
        let chunk = timeout(LONGEST_STALL, chunks.next()).await.map_err(axum::Error::new)?;
        let Some(chunk) = chunk.transpose()? else { return Ok(None) };
        account.pace(price::FRAME_IN + price::to_copy(chunk.len())).await;
        arriving.lock().add(chunk.len())?;
        Ok::<_, axum::Error>(Some((chunk, (chunks, account, arriving))))
    }))
}

impl Arriving {
    fn add(&mut self, bytes: usize) -> Result<(), axum::Error> {
        self.bytes += bytes;
        // It is copied once as it is decoded.
        self.refusal = self.holding.set(2 * self.bytes as u64).err();
        self.refusal.as_ref().map_or(Ok(()), |problem| Err(axum::Error::new(problem.message.clone())))
    }
}

/// A large answer stays counted until the last of it has gone, or its connection has.
fn in_parts(mut response: Response, account: Arc<Account>) -> Result<Response, Problem> {
    let Some(bytes) = response.body().size_hint().exact().filter(|&bytes| bytes > PART_BYTES as u64) else {
        return Ok(response);
    };
    let held = Arc::new((account.hold(Held::Frames, bytes)?, account.ledger().post(bytes)));
    response.headers_mut().insert(header::CONTENT_LENGTH, bytes.into());
    Ok(response.map(|body| {
        let parts = body.into_data_stream().flat_map(|whole| stream::iter(parts_of(whole)));
        Body::from_stream(parts.then(move |part| {
            let held = held.clone();
            async move {
                held.0.account().pace(price::to_copy(PART_BYTES)).await;
                part
            }
        }))
    }))
}

fn parts_of(whole: Result<Bytes, axum::Error>) -> Vec<Result<Bytes, axum::Error>> {
    match whole {
        Ok(whole) => whole.chunks(PART_BYTES).map(|part| Ok(whole.slice_ref(part))).collect(),
        failed => vec![failed],
    }
}
