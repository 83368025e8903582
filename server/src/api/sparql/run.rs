//! The course of one query: it is parsed, its documents' indexes are brought up to date, and it is
//! evaluated. The deadline is for the first and the last. Indexing is bounded by memory instead.

use std::sync::Arc;

use engine::access::name_matches;
use engine::problem::{Code, Problem};
use serde::de::DeserializeOwned;
use sparql::Naming;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::cache::{Cache, Key};
use super::pages::{self, NARROW};
use super::request::{Documents, Request, Results};
use super::sources::{Listed, Sources};
use super::worker::{Checked, Evaluation, Failure, Order};
use crate::runtime::registry::Registry;
use crate::settings::Settings;
use crate::system::clock::now;

pub struct Run {
    registry: Arc<Registry>,
    request: Request,
    /// Nothing, once the caller has had an answer.
    reply: Option<oneshot::Sender<Result<Results, Problem>>>,
}

impl Run {
    pub fn new(
        registry: Arc<Registry>,
        request: Request,
    ) -> (Self, oneshot::Receiver<Result<Results, Problem>>) {
        let (reply, answer) = oneshot::channel();
        (Self { registry, request, reply: Some(reply) }, answer)
    }

    fn settings(&self) -> &Settings {
        &self.registry.context.settings
    }

    /// Whether this query could use the index.
    pub fn wants(&self, (name, part): &Key) -> bool {
        let is_queried = match &self.request.documents {
            Documents::One(only, _) => only == name,
            Documents::Matching(patterns) => patterns.iter().any(|it| name_matches(it, name.as_str())),
        };
        is_queried && *part == self.request.part
    }

    pub async fn attempt(&mut self, cache: &mut Cache) -> Result<Results, Failure> {
        let check = Order::Check { text: self.request.text.clone(), accept: self.request.accept.clone() };
        let (Checked { media_type, graphs }, _) = self.ask_in_time(cache, &check).await?;
        let graphs = self.request.graphs.clone().unwrap_or(graphs);

        let (sources, mut listed) = Sources::find(&self.registry, &self.request.documents).await?;
        listed.retain(|document| graphs.include(document.name.as_str()));
        cache.reserve(listed.iter().map(|document| self.key(document)));
        let mut documents = Vec::new();
        let mut entries = 0;
        for document in &listed {
            self.index(cache, &sources, document).await.map_err(|failure| self.blame(document, failure))?;
            if let Some(kept) = cache.get(&self.key(document)) {
                documents.push((document.name.as_str().to_owned(), kept.id));
                entries += kept.extent.entries;
            }
            self.check_total(entries)?;
        }
        drop(sources);

        let naming = match self.request.documents {
            Documents::One(..) => Naming::Short,
            Documents::Matching(_) => Naming::ByDocument,
        };
        let text = self.request.text.clone();
        let evaluation = Evaluation { text, media_type: media_type.clone(), documents, graphs, naming };
        let ((), body) = self.ask_in_time(cache, &Order::Evaluate(evaluation)).await?;
        Ok(Results { media_type, body })
    }

    pub fn answer(&mut self, outcome: Result<Results, Failure>) {
        let outcome = outcome.map_err(|failure| self.problem(failure));
        if let Some(reply) = self.reply.take() {
            drop(reply.send(outcome));
        }
    }

    pub fn is_awaited(&self) -> bool {
        self.reply.as_ref().is_some_and(|reply| !reply.is_closed())
    }

    fn key(&self, document: &Listed) -> Key {
        (document.name.clone(), self.request.part)
    }

    /// The caller is answered at the deadline. The worker has a little longer to stop, and so keep its indexes.
    async fn ask_in_time<T: DeserializeOwned>(
        &mut self,
        cache: &mut Cache,
        order: &Order,
    ) -> Result<(T, Vec<u8>), Failure> {
        let deadline = self.settings().sparql_deadline;
        let given_up = async {
            if let Some(reply) = &mut self.reply {
                drop(timeout(deadline, reply.closed()).await);
            }
            self.answer(Err(Failure::Stuck));
        };
        cache.worker.ask(order, Vec::new(), given_up, deadline / 4).await
    }

    /// Brings an index up to the head that its document has now.
    async fn index(&self, cache: &mut Cache, sources: &Sources, document: &Listed) -> Result<(), Failure> {
        let key = self.key(document);
        if self.is_current(cache, document) {
            return Ok(());
        }
        let source = sources.open(&document.name).await?;
        let part = self.request.part;
        let &Settings { sparql_entries, sparql_memory, .. } = self.settings();
        let mut goal = None;
        while self.is_awaited() {
            let progress = cache.get(&key).and_then(|kept| kept.progress.clone());
            let is_under_way = goal.is_some();
            let page = source.read(move |past| match part.is_compacted {
                true => pages::of_log(past, part.range, sparql_entries),
                false => pages::of_history(past, part.range, progress, is_under_way, sparql_entries),
            });
            let page = page.await?;
            let is_last = page.progress.as_ref().is_none_or(|it| it.covers(*goal.get_or_insert(it.head())));
            self.registry.context.metrics.indexed_entries.inc_by(cache.extend(&key, page).await?);
            // The other half is for the query's own rows.
            cache.shrink_to(sparql_memory / 2).await?;
            if cache.memory() > sparql_memory {
                return Err(Failure::OutOfMemory);
            }
            if is_last {
                return Ok(());
            }
        }
        // The pages so far are kept, so a caller who was short of patience gets further the next time.
        Err(Problem::new(Code::Unavailable, "the caller has gone").into())
    }

    /// Whether nothing can have been added to the document, or have expired, since it was last read.
    fn is_current(&self, cache: &Cache, document: &Listed) -> bool {
        let Some((kept, head)) = cache.get(&self.key(document)).zip(document.head.as_ref()) else {
            return false;
        };
        let retention = self.settings().policy.retention;
        kept.progress.as_ref().is_some_and(|progress| progress.is_at(head))
            && kept.extent.first_time.is_none_or(|first| !retention.has_passed(first, now()))
    }

    fn check_total(&self, entries: u64) -> Result<(), Problem> {
        match (self.settings().sparql_entries, &self.request.documents) {
            (Some(most), Documents::Matching(_)) if entries > most => {
                let message = format!("the documents have over the {most} entries that one query may cover");
                Err(Problem::limit("sparql_entries", format!("{message}; {}", self.advice())))
            }
            _ => Ok(()),
        }
    }

    /// Among several documents, a problem says which one it is with.
    fn blame(&self, document: &Listed, failure: Failure) -> Failure {
        match (failure, &self.request.documents) {
            (Failure::Refused(problem), Documents::Matching(_)) => {
                Problem { message: format!("in {}: {}", document.name, problem.message), ..problem }.into()
            }
            (failure, _) => failure,
        }
    }

    fn advice(&self) -> &'static str {
        match self.request.documents {
            Documents::One(..) => NARROW,
            Documents::Matching(_) => "choose fewer documents with `docs`",
        }
    }

    fn problem(&self, failure: Failure) -> Problem {
        let &Settings { sparql_deadline, sparql_memory, .. } = self.settings();
        let over = |limit, what: String| Problem::limit(limit, format!("{what}; {}", self.advice()));
        match failure {
            Failure::Refused(problem) => problem,
            Failure::OutOfMemory => {
                over("sparql_memory", format!("the query needs over {sparql_memory} bytes"))
            }
            Failure::Stuck => over("sparql_deadline", format!("the query took over {sparql_deadline:?}")),
            Failure::TooDeep => Problem::limit("sparql_depth", "the query is nested too deeply"),
            Failure::Crashed(cause) => Problem::new(Code::Internal, format!("the query failed: {cause}")),
        }
    }
}
