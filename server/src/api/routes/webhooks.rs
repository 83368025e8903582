//! How far behind the webhooks are, and sending one its changes again.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use compactor::Time;
use engine::names::DocName;
use engine::problem::{Code, Problem};
use engine::selection::Selection;
use engine::storage::{self, Storage};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::{Value as JsonValue, json};

use crate::api::Api;
use crate::api::http::Answer;
use crate::api::http::access::Admin;
use crate::api::http::extract::{Moment, Parameters, invalid};
use crate::runtime::each::{self, Outcome, Part, Since, Task};
use crate::runtime::webhooks::{Backlog, WaitingOutputs};
use crate::settings::{Endpoint, Webhook};
use crate::system::clock::now;
use crate::system::threads::unblock;

const MOST_LISTED: usize = 100;
const PARTS_AT_ONCE: usize = 16;

pub async fn list(_: Admin, State(api): State<Arc<Api>>, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    let read = move || {
        let storage = api.registry.unfenced();
        let settings = api.settings();
        let describe = |endpoint: &Arc<Endpoint>| {
            let webhook = settings.webhooks.iter().find(|webhook| webhook.name == endpoint.name);
            describe(&*storage, endpoint, webhook.map(|webhook| &**webhook))
        };
        settings.endpoints.iter().map(describe).collect::<Result<Vec<_>, _>>()
    };
    Ok(Json(json!({"webhooks": unblock(read).await?})).into_response())
}

/// There is no `webhook` if the endpoint takes only the outputs of automata.
fn describe(
    storage: &dyn Storage,
    endpoint: &Endpoint,
    webhook: Option<&Webhook>,
) -> storage::Result<JsonValue> {
    let backlog = webhook.map(|it| Backlog::read(storage, it, MOST_LISTED)).transpose()?.unwrap_or_default();
    let outputs = WaitingOutputs::read(storage, &endpoint.name, 0)?;
    let mut delay = backlog.delay;
    delay.add(&outputs.delay);

    let error = |doc: &DocName, time: Time, message: &str| json!({"doc": doc, "time": time.to_string(), "message": message});
    let documents = backlog.oldest.iter().map(|(doc, debt)| {
        let error = debt.failure.as_ref().map(|failure| error(doc, failure.time, &failure.message));
        json!({"doc": doc, "cursor": debt.cursor.to_string(), "since": debt.since.to_string(), "error": error})
    });
    let interest = webhook.map(|webhook| &webhook.interest);
    Ok(json!({
        "name": endpoint.name,
        "docs": interest.map(|interest| &interest.docs),
        "path": interest.map(|interest| interest.path.to_string()),
        "when": interest.and_then(|interest| interest.when.as_ref()).map(ToString::to_string),
        // The rest of a URL may be a secret.
        "host": endpoint.url.authority().and_then(|authority| authority.as_str().rsplit('@').next()),
        "pending": backlog.count,
        "waitingOutputs": outputs.count,
        "lagSeconds": delay.lag(now()).as_secs_f64(),
        "lastError": delay.failure.as_ref().map(|it| error(&it.document, it.time, &it.message)),
        "documents": documents.collect::<Vec<_>>(),
    }))
}

pub async fn rewind(
    _: Admin,
    State(api): State<Arc<Api>>,
    Path(name): Path<String>,
    parameters: Parameters,
) -> Answer {
    let parameters = parameters.only(&["since", "doc"])?;
    let settings = api.settings();
    if !settings.endpoints.iter().any(|endpoint| *endpoint.name == name) {
        return Err(Problem::new(Code::NotFound, format!("there is no webhook {name:?}")).into());
    }
    let webhook = settings.webhooks.iter().find(|webhook| *webhook.name == name);
    let webhook =
        webhook.ok_or_else(|| invalid("this webhook takes only outputs, which cannot be sent again"))?;
    let task = Arc::new(Task::Rewind { webhook: webhook.name.clone(), since: since(&parameters)? });

    let registry = &api.registry;
    let names = match parameters.text("doc")?.map(|name| DocName::try_from(name.to_owned())).transpose()? {
        Some(document) if webhook.interest.covers(&document) => stream::iter([Ok(document)]).left_stream(),
        Some(document) => return Err(invalid(format!("this webhook is not for {document}")).into()),
        None => {
            let selection = Selection::all(&webhook.interest.docs);
            each::names(registry, selection, None, registry.context.accounts.unlimited()).right_stream()
        }
    };
    let parts = names.map_ok(|document| {
        let part = Part { document, task: task.clone() };
        async move { part.run(registry).await }
    });
    let count = async |count: u64, outcome| Ok(count + u64::from(matches!(outcome, Outcome::Done(_))));
    let rewound = parts.try_buffer_unordered(PARTS_AT_ONCE).try_fold(0, count).await?;
    Ok(Json(json!({"documents": rewound})).into_response())
}

fn since(parameters: &Parameters) -> Result<Since, Problem> {
    let text = parameters.text("since")?.unwrap_or_default();
    match (text.parse(), text.parse()) {
        (Ok(Moment::Time(time)), _) => Ok(Since::Time(time)),
        (_, Ok(cursor)) if text.parse::<jiff::civil::Date>().is_err() => Ok(Since::Cursor(cursor)),
        _ => Err(invalid("`since` must be a time such as 2026-01-31T09:00:00Z, a timestamp or a cursor")),
    }
}
