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
    combiner_facts: Vec<(Word, Word, Term<'static>)>,
    /// Once it is cancelled the dataset seems empty, which ends a query sooner than errors do.
    cancellation: Cancellation,
}

#[derive(Clone)]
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
            combiner_facts: Vec::new(),
            cancellation,
        };
        for (name, _) in documents {
            dataset.names.find_or_add(name);
        }
        for (subject, property, object) in combiner_facts() {
            let object = dataset.internal(object.into_owned().into());
            dataset.combiner_facts.push((subject, property, object));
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

    /// Those that could hold a match. A node in the pattern leaves only its own.
    fn documents(&'a self, pattern: &Pattern) -> Few<'a, Id> {
        let scope = pattern.scope;
        let candidates = match (&pattern.subject, &pattern.object, &scope) {
            (Some(Term::Node(Node { document, .. })), ..)
            | (_, Some(Term::Node(Node { document, .. })), _)
            | (_, _, Scope::Named(document)) => *document..document + 1,
            _ => 0..self.names.count(),
        };
        Few::many(candidates.filter(move |&document| self.is_in(scope, document)))
    }

    fn quads(&'a self, pattern: Pattern<'a>) -> Few<'a, Quad<'a>> {
        match (&pattern.subject, &pattern.object) {
            (Some(Term::Node(_)), _) | (None, Some(Term::Node(_))) => self.of_documents(pattern),
            (Some(Term::Word(_)), _) => self.of_combiners(pattern),
            (Some(_), _) => Few::NONE,
            (None, _) => Few::many(self.of_documents(pattern.clone()).chain(self.of_combiners(pattern))),
        }
    }

    fn of_documents(&'a self, pattern: Pattern<'a>) -> Few<'a, Quad<'a>> {
        let properties = pattern.property.map_or_else(|| Few::many(Word::ALL.iter().copied()), Few::one);
        properties.then(move |property| {
            let Some(kind) = domain(property) else { return Few::NONE };
            let Pattern { subject, object, .. } = pattern.clone();
            self.documents(&pattern).then(move |document| {
                let graph = self.graph(document);
                let quad =
                    move |id, object| Quad { subject: graph.node(kind, id), property, object, document };
                let of = move |id| graph.objects(id, property).map(move |object| quad(id, object));
                match (&subject, object.clone()) {
                    (Some(Term::Node(node)), wanted) if node.kind == kind => match wanted {
                        Some(wanted) => Few::One(of(node.id).find(|quad| quad.object == wanted)),
                        None => Few::many(of(node.id)),
                    },
                    (Some(_), _) => Few::NONE,
                    (None, Some(object)) => {
                        Few::many(graph.subjects(property, &object).map(move |id| quad(id, object.clone())))
                    }
                    (None, None) => Few::many(graph.all(kind).flat_map(of)),
                }
            })
        })
    }

    fn of_combiners(&'a self, pattern: Pattern<'a>) -> Few<'a, Quad<'a>> {
        let most_graphs = if pattern.scope == Scope::Default { 1 } else { usize::MAX };
        let wanted = pattern.clone();
        let facts = self.combiner_facts.iter().filter(move |(subject, property, object)| {
            wanted.property.is_none_or(|it| it == *property)
                && wanted.subject.as_ref().is_none_or(|it| *it == Term::Word(*subject))
                && wanted.object.as_ref().is_none_or(|it| it == object)
        });
        Few::many(facts.flat_map(move |(subject, property, object)| {
            let quad = |document| Quad {
                subject: Term::Word(*subject),
                property: *property,
                object: object.clone(),
                document,
            };
            self.documents(&pattern).take(most_graphs).map(quad)
        }))
    }

    /// As in an oxigraph store, a number or a time is the same term however it was spelt.
    fn internal(&self, term: ExpressionTerm) -> Term<'static> {
        let known = match &term {
            ExpressionTerm::NamedNode(iri) => match Word::ALL.iter().find(|word| word.iri() == *iri) {
                Some(word) => Some(Term::Word(*word)),
                None => self.node(iri).map(Term::Node),
            },
            ExpressionTerm::BooleanLiteral(boolean) => Some(Term::Boolean((*boolean).into())),
            ExpressionTerm::IntegerLiteral(integer) => Some(Term::Integer((*integer).into())),
            ExpressionTerm::DoubleLiteral(double) => Some(Term::Double((*double).into())),
            ExpressionTerm::DateTimeLiteral(date_time) => to_time(*date_time).map(Term::Time),
            _ => None,
        };
        known.unwrap_or_else(|| Term::Foreign(rdf::Term::from(term).into()))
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
            Term::Foreign(term) => rdf::Term::clone(&term).into(),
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
        Some(Self { subject: subject.cloned(), property, object: object.cloned(), scope })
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
        let dataset = *self;
        let named = (0..dataset.names.count()).filter(|&document| dataset.is_in(Scope::AnyNamed, document));
        named.map(|document| Ok(dataset.graph(document).node(Kind::Graph, 0)))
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
