//! Indexes as an RDF dataset that oxigraph can query. Each document is a named graph, and the default
//! graph is their union. No node is in two documents, so only the combiners' facts need merging.

mod few;
mod graph;
mod names;
mod term;

use std::convert::Infallible;

use oxigraph::model as rdf;
use serde::{Deserialize, Serialize};
use spareval::{ExpressionTerm, InternalQuad, QueryableDataset};
use typed_arena::Arena;

use self::few::Few;
use self::graph::{Graph, domain};
pub use self::names::{Naming, document_of};
use self::term::{JSON, Kind, Node, Term, to_date_time, to_time};
use crate::Cancellation;
use crate::index::{Dictionary, Id, Index};
use crate::vocabulary::{Word, combiner_facts};

/// The documents that a query's `FROM` and `FROM NAMED` leave it. Where there is no list, it has them all.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Graphs {
    pub default: Option<Vec<String>>,
    pub named: Option<Vec<String>>,
}

impl Graphs {
    pub fn include(&self, document: &str) -> bool {
        lists(&self.default, document) || lists(&self.named, document)
    }
}

fn lists(documents: &Option<Vec<String>>, document: &str) -> bool {
    documents.as_ref().is_none_or(|documents| documents.iter().any(|it| it == document))
}

pub(crate) struct Dataset<'a> {
    /// These four are by the document's number.
    names: Dictionary,
    indexes: Vec<&'a Index>,
    is_in_default: Vec<bool>,
    is_named: Vec<bool>,
    naming: Naming,
    /// Terms that are in no index. They last as long as the query.
    foreign: Arena<rdf::Term>,
    combiner_facts: Vec<Fact>,
    /// Once it is cancelled the dataset seems empty, which ends a query sooner than errors do.
    cancellation: Cancellation,
}

struct Fact {
    combiner: Word,
    property: Word,
    object: rdf::Term,
    /// The object, unless it is foreign.
    known: Option<Term<'static>>,
}

#[derive(Clone, Copy)]
struct Pattern<'a> {
    subject: Option<Term<'a>>,
    property: Option<Word>,
    object: Option<Term<'a>>,
    scope: Scope,
}

#[derive(Clone, Copy, PartialEq)]
enum Scope {
    Default,
    AnyNamed,
    Named(Id),
}

struct Quad<'a> {
    subject: Term<'a>,
    property: Word,
    object: Term<'a>,
    document: Id,
}

impl<'a> Dataset<'a> {
    /// No two of the documents may have one name.
    pub fn new(
        documents: &[(&str, &'a Index)],
        naming: Naming,
        graphs: &Graphs,
        cancellation: Cancellation,
    ) -> Self {
        let mut dataset = Self {
            names: Dictionary::default(),
            indexes: documents.iter().map(|(_, index)| *index).collect(),
            is_in_default: documents.iter().map(|(name, _)| lists(&graphs.default, name)).collect(),
            is_named: documents.iter().map(|(name, _)| lists(&graphs.named, name)).collect(),
            naming,
            foreign: Arena::new(),
            combiner_facts: Vec::new(),
            cancellation,
        };
        for (name, _) in documents {
            dataset.names.find_or_add(name);
        }
        for (combiner, property, object) in combiner_facts() {
            let known = dataset.known(&object.into_owned().into());
            dataset.combiner_facts.push(Fact { combiner, property, object: object.into_owned(), known });
        }
        dataset
    }

    fn graph(&'a self, document: Id) -> Graph<'a> {
        Graph { index: self.indexes[document as usize], document, names: &self.names }
    }

    fn is_in(&self, scope: Scope, document: Id) -> bool {
        match scope {
            Scope::Default => self.is_in_default[document as usize],
            Scope::AnyNamed => self.is_named[document as usize],
            Scope::Named(named) => named == document && self.is_named[document as usize],
        }
    }

    fn named_graphs(&self) -> impl Iterator<Item = Node> {
        let named = (0..self.names.count()).filter(|&document| self.is_in(Scope::AnyNamed, document));
        named.map(|document| Node { kind: Kind::Graph, document, id: 0 })
    }

    pub fn graph_names(&self) -> Vec<rdf::NamedNode> {
        self.named_graphs().map(|graph| self.iri(graph)).collect()
    }

    /// Those that could hold a match. A node in the pattern leaves only its own.
    fn documents(&'a self, Pattern { subject, object, scope, .. }: Pattern) -> Few<'a, Id> {
        let candidates = match (subject, object, scope) {
            (Some(Term::Node(Node { document, .. })), ..)
            | (_, Some(Term::Node(Node { document, .. })), _)
            | (_, _, Scope::Named(document)) => document..document + 1,
            _ => 0..self.names.count(),
        };
        Few::many(candidates.filter(move |&document| self.is_in(scope, document)))
    }

    fn quads(&'a self, pattern: Pattern<'a>) -> Few<'a, Quad<'a>> {
        match (pattern.subject, pattern.property, pattern.object) {
            // Nearly every step of a join is of this kind.
            (Some(Term::Node(node)), Some(property), _) | (None, Some(property), Some(Term::Node(node))) => {
                match self.is_in(pattern.scope, node.document) {
                    true => self.of_document(node.document, property, pattern),
                    false => Few::NONE,
                }
            }
            (Some(Term::Node(_)), ..) => self.of_documents(pattern),
            (Some(Term::Word(_)), ..) => self.of_combiners(pattern),
            (Some(_), ..) => Few::NONE,
            (None, ..) => Few::many(self.of_documents(pattern).chain(self.of_combiners(pattern))),
        }
    }

    fn of_documents(&'a self, pattern: Pattern<'a>) -> Few<'a, Quad<'a>> {
        let properties = Word::ALL
            .iter()
            .copied()
            .filter(move |&word| pattern.property.is_none_or(|it| it == word) && domain(word).is_some());
        Few::many(properties.flat_map(move |property| {
            self.documents(pattern).flat_map(move |document| self.of_document(document, property, pattern))
        }))
    }

    fn of_document(&'a self, document: Id, property: Word, pattern: Pattern<'a>) -> Few<'a, Quad<'a>> {
        let Some(kind) = domain(property) else { return Few::NONE };
        let graph = self.graph(document);
        let quad = move |id, object| Quad { subject: graph.node(kind, id), property, object, document };
        let of = move |id| graph.objects(id, property).convert(move |object| quad(id, object));
        match (pattern.subject, pattern.object) {
            (Some(Term::Node(node)), None) if node.kind == kind => of(node.id),
            (Some(Term::Node(node)), Some(object)) if node.kind == kind => Few::One(
                graph.objects(node.id, property).any(|it| it == object).then(|| quad(node.id, object)),
            ),
            (Some(_), _) => Few::NONE,
            (None, Some(object)) => graph.subjects(property, object).convert(move |id| quad(id, object)),
            (None, None) => Few::many(graph.all(kind).flat_map(of)),
        }
    }

    fn of_combiners(&'a self, pattern: Pattern<'a>) -> Few<'a, Quad<'a>> {
        let most_graphs = if pattern.scope == Scope::Default { 1 } else { usize::MAX };
        let facts =
            self.combiner_facts.iter().filter(move |it| pattern.property.is_none_or(|p| p == it.property));
        Few::many(facts.flat_map(move |fact| {
            let subject = Term::Word(fact.combiner);
            let object = fact.known.unwrap_or(Term::Foreign(&fact.object));
            let fits = pattern.subject.is_none_or(|it| it == subject)
                && pattern.object.is_none_or(|it| it == object);
            let documents = if fits { self.documents(pattern) } else { Few::NONE };
            documents.take(most_graphs).map(move |document| Quad {
                subject,
                property: fact.property,
                object,
                document,
            })
        }))
    }

    /// As in an oxigraph store, a number or a time is the same term however it was spelt.
    fn internal(&'a self, term: ExpressionTerm) -> Term<'a> {
        self.known(&term).unwrap_or_else(|| Term::Foreign(self.foreign.alloc(term.into())))
    }

    fn known(&self, term: &ExpressionTerm) -> Option<Term<'static>> {
        match term {
            ExpressionTerm::NamedNode(iri) => match Word::ALL.iter().find(|word| word.iri() == *iri) {
                Some(word) => Some(Term::Word(*word)),
                None => self.node(iri).map(Term::Node),
            },
            ExpressionTerm::BooleanLiteral(boolean) => Some(Term::Boolean((*boolean).into())),
            ExpressionTerm::IntegerLiteral(integer) => Some(Term::Integer((*integer).into())),
            ExpressionTerm::DoubleLiteral(double) => Some(Term::Double((*double).into())),
            ExpressionTerm::DateTimeLiteral(date_time) => to_time(*date_time).map(Term::Time),
            _ => None,
        }
    }

    fn external(&self, term: Term) -> ExpressionTerm {
        match term {
            Term::Word(word) => word.iri().into_owned().into(),
            Term::Node(node) => self.iri(node).into(),
            Term::Boolean(boolean) => boolean.into(),
            Term::Integer(integer) => ExpressionTerm::IntegerLiteral(integer.into()),
            Term::Double(double) => ExpressionTerm::DoubleLiteral(double.into()),
            Term::Time(time) => ExpressionTerm::DateTimeLiteral(to_date_time(time)),
            Term::String(dictionary, id) => ExpressionTerm::StringLiteral(dictionary.text(id).to_owned()),
            Term::Json(dictionary, id) => ExpressionTerm::OtherTypedLiteral {
                value: dictionary.text(id).to_owned(),
                datatype: JSON.into(),
            },
            Term::Foreign(term) => term.clone().into(),
        }
    }
}

impl<'a> Pattern<'a> {
    /// Nothing, if no quad could match.
    fn new(
        subject: Option<&Term<'a>>,
        predicate: Option<&Term<'a>>,
        object: Option<&Term<'a>>,
        graph: Option<Option<&Term<'a>>>,
    ) -> Option<Self> {
        let property = match predicate {
            None => None,
            Some(Term::Word(word)) => Some(*word),
            Some(_) => return None,
        };
        let scope = match graph {
            None => Scope::AnyNamed,
            Some(None) => Scope::Default,
            Some(Some(Term::Node(Node { kind: Kind::Graph, document, .. }))) => Scope::Named(*document),
            Some(Some(_)) => return None,
        };
        Some(Self { subject: subject.copied(), property, object: object.copied(), scope })
    }
}

impl<'a> QueryableDataset<'a> for &'a Dataset<'a> {
    type InternalTerm = Term<'a>;
    type Error = Infallible;

    fn internal_quads_for_pattern(
        &self,
        subject: Option<&Term<'a>>,
        predicate: Option<&Term<'a>>,
        object: Option<&Term<'a>>,
        graph: Option<Option<&Term<'a>>>,
    ) -> impl Iterator<Item = Result<InternalQuad<Term<'a>>, Infallible>> + use<'a> {
        let dataset = *self;
        let is_default = matches!(graph, Some(None));
        let quads = Pattern::new(subject, predicate, object, graph).map_or(Few::NONE, |it| dataset.quads(it));
        quads.take_while(|_| !dataset.cancellation.is_cancelled()).map(move |quad| {
            Ok(InternalQuad {
                subject: quad.subject,
                predicate: Term::Word(quad.property),
                object: quad.object,
                graph_name: (!is_default).then(|| dataset.graph(quad.document).node(Kind::Graph, 0)),
            })
        })
    }

    fn internal_named_graphs(&self) -> impl Iterator<Item = Result<Term<'a>, Infallible>> + use<'a> {
        (*self).named_graphs().map(|graph| Ok(Term::Node(graph)))
    }

    fn internalize_term(&self, term: rdf::Term) -> Result<Term<'a>, Infallible> {
        Ok(self.internal(term.into()))
    }

    fn externalize_term(&self, term: Term<'a>) -> Result<rdf::Term, Infallible> {
        Ok(self.external(term).into())
    }

    fn internalize_expression_term(&self, term: ExpressionTerm) -> Result<Term<'a>, Infallible> {
        Ok(self.internal(term))
    }

    fn externalize_expression_term(&self, term: Term<'a>) -> Result<ExpressionTerm, Infallible> {
        Ok(self.external(term))
    }
}
