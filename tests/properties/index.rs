//! The index answers as a plain oxigraph store does, which is given every triple of docs/sparql.md one by one.

use std::collections::BTreeSet;

use barql::{Combiner, Path, PointUpdate, Step, Value};
use compactor::{Entry, Time, Timestamp};
use laasie_tests::random::{Random, parse};
use laasie_tests::seeds::for_seeds;
use oxigraph::model::vocab::{rdf, xsd};
use oxigraph::model::{GraphName, Literal, NamedNode, Quad, Term};
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsSerializer};
use oxigraph::sparql::{QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use sparql::{AdminQuery, Cancellation, Index, Naming, Revocations};

const TSV: &str = "text/tab-separated-values";
/// Each name, and how it stands in an IRI.
const NAMES: [(&str, &str); 3] = [("a", "a"), ("b/entry 1", "b%2Fentry%201"), ("é", "%C3%A9")];
const SHIPPED: [&str; 7] = [
    include_str!("../../sparql/queries/examples/conflicts.rq"),
    include_str!("../../sparql/queries/examples/high-prices.rq"),
    include_str!("../../sparql/queries/examples/hottest-paths.rq"),
    include_str!("../../sparql/queries/examples/touched-today.rq"),
    include_str!("../../sparql/queries/examples/who-wrote.rq"),
    include_str!("../../sparql/queries/commute.rq"),
    include_str!("../../sparql/queries/subsume.rq"),
];
const OTHERS: [&str; 9] = [
    "SELECT * { ?s ?p ?o }",
    "SELECT * { GRAPH ?g { ?s ?p ?o } }",
    "SELECT * { GRAPH ?g {} }",
    "SELECT * { ?a la:author ?who . ?b la:author ?who ; la:time ?time . ?a la:time ?time }",
    "SELECT ?v (COUNT(*) AS ?n) { [] la:value ?v } GROUP BY ?v",
    "SELECT * { ?u la:value ?v . ?p la:key ?v }",
    "SELECT * { ?a la:timestamp ?t BIND (?t + 1 AS ?later) ?b la:timestamp ?later }",
    "SELECT * { ?p la:path ?s BIND (IRI(STR(?p)) AS ?q) BIND (CONCAT(?s, '') AS ?t) ?q la:path ?t }",
    "SELECT * { ?p la:parent+ ?q OPTIONAL { ?q la:stem ?stem } MINUS { ?p la:matches [] } }",
];

struct Document {
    name: &'static str,
    graph: NamedNode,
    /// What the IRIs of its entries and paths start with.
    prefix: String,
    entries: Vec<Entry>,
    revoked: Vec<Timestamp>,
    dropped: Vec<Timestamp>,
}

fn la(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("urn:laasie:{name}"))
}

fn combiner(combiner: Combiner) -> NamedNode {
    la(&format!("{:?}", if combiner == Combiner::Subtract { Combiner::Add } else { combiner }))
}

fn literal(value: &Value) -> Literal {
    match (value, value.as_safe_integer(), value.as_str()) {
        (_, Some(integer), _) => integer.into(),
        (_, _, Some(string)) => Literal::from(&**string),
        (Value::Number(number), ..) => (*number).into(),
        (Value::Boolean(boolean), ..) => (*boolean).into(),
        _ => Literal::new_typed_literal(
            value.to_string(),
            NamedNode::new_unchecked("http://www.w3.org/1999/02/22-rdf-syntax-ns#JSON"),
        ),
    }
}

/// A document's triples, each worked out in the slowest and plainest way.
struct Triples<'a> {
    document: &'a Document,
    paths: BTreeSet<Path>,
    all: Vec<(NamedNode, NamedNode, Term)>,
}

impl Triples<'_> {
    fn add(&mut self, subject: &NamedNode, property: &str, object: impl Into<Term>) {
        self.all.push((subject.clone(), la(property), object.into()));
    }

    fn flag(&mut self, subject: &NamedNode, property: &str, holds: bool) {
        if holds {
            self.add(subject, property, Literal::from(true));
        }
    }

    fn node(&self, local: String) -> NamedNode {
        NamedNode::new(format!("{}{local}", self.document.prefix)).unwrap()
    }

    fn path(&mut self, path: &Path) -> NamedNode {
        self.paths.extend(prefixes(path));
        self.node(format!(
            "path/{}",
            form_urlencoded::byte_serialize(path.to_string().as_bytes()).collect::<String>()
        ))
    }

    fn link(&mut self, subject: &NamedNode, property: &str, paths: impl IntoIterator<Item = Path>) {
        for path in paths {
            let path = self.path(&path);
            self.add(subject, property, path);
        }
    }

    fn add_entry(&mut self, position: usize) {
        let Document { name, entries, revoked, dropped, .. } = self.document;
        let entry = &entries[position];
        let node = self.node(format!("entry/{}", entry.timestamp));
        self.all.push((node.clone(), rdf::TYPE.into(), la("Entry").into()));
        self.add(&node, "document", Literal::from(*name));
        self.add(&node, "timestamp", Literal::from(entry.timestamp.0));
        self.add(&node, "author", Literal::from(&*entry.author));
        self.add(&node, "time", Literal::new_typed_literal(entry.time.to_string(), xsd::DATE_TIME));
        self.add(&node, "barql", Literal::from(entry.update.to_string()));
        self.link(&node, "requires", entry.update.required());
        self.flag(&node, "revoked", revoked.contains(&entry.timestamp));
        self.flag(&node, "dropped", dropped.contains(&entry.timestamp));
        if let Some(next) = entries.get(position + 1) {
            let next = self.node(format!("entry/{}", next.timestamp));
            self.add(&next, "prev", node.clone());
            self.add(&node, "next", next);
        }
        for (n, update) in entry.update.incrementalize().iter().enumerate() {
            let part = self.node(format!("entry/{}/{n}", entry.timestamp));
            self.add_update(&part, update, &entries[position + 1..]);
            self.add(&node, "composedOf", part);
        }
    }

    fn add_update(&mut self, node: &NamedNode, update: &PointUpdate, later: &[Entry]) {
        self.link(node, "target", [update.target().clone()]);
        self.link(node, "readsFrom", update.reads());
        self.link(node, "computedFrom", update.computed_from());
        self.add(node, "combiner", combiner(update.combiner()));
        self.flag(node, "guarded", update.is_guarded());
        if let Some(value) = update.constant().filter(|_| update.combiner() != Combiner::Delete) {
            self.add(node, "value", literal(value));
            self.flag(node, "inexact", update.combiner().reads_target() && value.as_safe_integer().is_none());
        }
        let is_near = |path: &Path| stem(path).overlaps(&stem(update.target()));
        let touches = |other: &PointUpdate| is_near(other.target()) || other.reads().iter().any(is_near);
        let next = later.iter().find_map(|entry| {
            Some(format!(
                "entry/{}/{}",
                entry.timestamp,
                entry.update.incrementalize().iter().position(touches)?
            ))
        });
        if let Some(next) = next {
            self.add(node, "nextTouch", self.node(next));
        }
    }

    fn add_paths(&mut self) {
        let paths = self.paths.clone();
        for path in &paths {
            let node = self.path(path);
            self.add(&node, "path", Literal::from(path.to_string()));
            if let Some(Step::Key(key)) = path.steps().last() {
                self.add(&node, "key", Literal::from(&**key));
            }
            self.link(&node, "parent", prefixes(path).into_iter().nth_back(1));
            self.link(&node, "within", prefixes(path));
            self.link(&node, "stem", path.has_wildcard().then(|| stem(path)));
            let alike = paths.iter().filter(|it| it.steps().len() == path.steps().len() && it.overlaps(path));
            self.link(&node, "matches", alike.filter(|other| *other != path).cloned());
        }
    }

    fn add_combiners(&mut self) {
        for &each in Combiner::ALL.iter().filter(|it| **it != Combiner::Subtract) {
            self.add(&combiner(each), "barql", Literal::from(each.spelling()));
            self.flag(&combiner(each), "readsTarget", each.reads_target());
        }
        self.flag(&la("Edit"), "idempotent", true);
        for name in ["Add", "Multiply"] {
            self.add(&la(name), "commutesWith", la(name));
        }
    }
}

fn prefixes(path: &Path) -> Vec<Path> {
    (0..=path.steps().len()).map(|length| path.steps()[..length].iter().cloned().collect()).collect()
}

fn stem(path: &Path) -> Path {
    path.stem().collect()
}

impl Document {
    fn random(random: &mut Random, (name, escaped): (&'static str, &str), naming: Naming) -> Self {
        let hot = [random.path(true), random.path(false), "cards.a.price".into()];
        let mut t = random.rng.u64(..2);
        // Far enough ahead to be within the last week, and today, for the examples.
        let mut time = 1 << 42;
        let mut entry = || {
            t += random.pick(&[1, 1, 1, 3]);
            time += random.pick(&[0, 1, 20, 1000]);
            let update = match random.one_in(10) {
                true => parse(&format!("cards.a.price := {}", random.rng.u8(95..105))),
                false => random.update_near(&hot, &Value::Null),
            };
            Entry {
                written: None,
                timestamp: Timestamp(t),
                time: Time(time),
                author: random.pick(&["http", "a", ""]).into(),
                update,
            }
        };
        let mut entries: Vec<Entry> = (0..12).map(|_| entry()).collect();
        entries.truncate(random.rng.usize(..=12));
        let mut some = || (0..40).map(Timestamp).filter(|_| random.one_in(4)).collect();
        let graph = la(&format!("doc/{escaped}"));
        let prefix =
            if naming == Naming::Short { "urn:laasie:".into() } else { format!("{}/", graph.as_str()) };
        Self { name, graph, prefix, entries, revoked: some(), dropped: some() }
    }

    fn index(&self) -> Index {
        let mut index = Index::default();
        for entry in &self.entries {
            index.push(entry);
        }
        let ranges = |timestamps: &[Timestamp]| timestamps.iter().map(|&t| t..t.next()).collect();
        index.set_revocations(Revocations { revoked: ranges(&self.revoked), dropped: ranges(&self.dropped) });
        index
    }

    fn load_into(&self, store: &Store, graph: &GraphName) {
        let mut triples = Triples { document: self, paths: BTreeSet::new(), all: Vec::new() };
        for position in 0..self.entries.len() {
            triples.add_entry(position);
        }
        triples.add_paths();
        triples.add_combiners();
        store.extend(triples.all.into_iter().map(|(s, p, o)| Quad::new(s, p, o, graph.clone()))).unwrap();
    }
}

/// One quad's terms, some of them made variables and some taken from another quad.
fn a_pattern(random: &mut Random, quads: &[Quad], graphs: &[String]) -> String {
    let mut terms = || {
        let Quad { subject, predicate, object, .. } = &quads[random.rng.usize(..quads.len())];
        [subject.to_string(), predicate.to_string(), object.to_string()]
    };
    let (own, others) = (terms(), terms());
    let terms: Vec<&str> = (0..3)
        .map(|place| match random.rng.u8(..12) {
            0..5 => ["?s", "?p", "?o"][place],
            5 => &others[place],
            6 if place == 2 => {
                random.pick(&["1e0", "01", "'1'^^rdf:JSON", "'1'", "-0e0", "false", "'a'@en", "?s"])
            }
            _ => &own[place],
        })
        .collect();
    let triple = terms.join(" ");
    match random.rng.u8(..4) {
        0 => format!("SELECT * {{ GRAPH ?g {{ {triple} }} }}"),
        1 => format!("SELECT * {{ GRAPH {} {{ {triple} }} }}", graphs[random.rng.usize(..graphs.len())]),
        _ => format!("SELECT * {{ {triple} }}"),
    }
}

fn sorted_lines(tsv: Vec<u8>) -> Vec<String> {
    let mut lines: Vec<String> = String::from_utf8(tsv).unwrap().lines().map(Into::into).collect();
    lines.sort();
    lines
}

fn ask_the_store(store: &Store, text: &str) -> Vec<String> {
    let prefixed =
        format!("PREFIX la: <urn:laasie:> PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> {text}");
    let query = SparqlEvaluator::new().parse_query(&prefixed).unwrap();
    let QueryResults::Solutions(rows) = query.on_store(store).execute().unwrap() else { panic!("{text}") };
    let serializer = QueryResultsSerializer::from_format(QueryResultsFormat::Tsv);
    let mut writer = serializer.serialize_solutions_to_writer(Vec::new(), rows.variables().to_vec()).unwrap();
    for row in rows {
        writer.serialize(&row.unwrap()).unwrap();
    }
    sorted_lines(writer.finish().unwrap())
}

#[test]
fn the_index_answers_as_a_plain_store_does() {
    let mut rows_of_shipped = [0; SHIPPED.len()];
    for_seeds(200, |rng| {
        let mut random = Random::new(rng);
        let (naming, count) =
            random.pick(&[(Naming::Short, 1), (Naming::ByDocument, 1), (Naming::ByDocument, 3)]);
        let documents: Vec<Document> =
            NAMES[..count].iter().map(|&it| Document::random(&mut random, it, naming)).collect();
        let indexes: Vec<Index> = documents.iter().map(Document::index).collect();
        let named: Vec<(&str, &Index)> = documents.iter().map(|it| it.name).zip(&indexes).collect();
        let graphs: Vec<String> =
            documents.iter().map(|it| it.graph.to_string()).chain(["<urn:x>".into()]).collect();

        // The store is loaded with the dataset that the index is asked for.
        let store = Store::new().unwrap();
        let is_chosen = random.one_in(3);
        let mut from = String::from(if is_chosen { "FROM <urn:x>" } else { "" });
        for document in &documents {
            for (clause, graph) in
                [("FROM", GraphName::DefaultGraph), ("FROM NAMED", document.graph.clone().into())]
            {
                if is_chosen && random.one_in(3) {
                    continue;
                } else if is_chosen {
                    from += &format!(" {clause} {}", document.graph);
                }
                document.load_into(&store, &graph);
            }
        }
        let mut quads: Vec<Quad> = store.iter().map(Result::unwrap).collect();
        quads.sort_by_cached_key(Quad::to_string);
        let patterns =
            (0..if quads.is_empty() { 0 } else { 150 }).map(|_| a_pattern(&mut random, &quads, &graphs));
        // Rows that tie could fall either side of a limit.
        let shipped = SHIPPED.map(|text| text.replace("LIMIT ", "LIMIT 1000"));

        for (number, text) in shipped.into_iter().chain(OTHERS.map(Into::into)).chain(patterns).enumerate() {
            let mut query = AdminQuery::parse(&text).unwrap();
            query.graphs = AdminQuery::parse(&format!("ASK {from} {{}}")).unwrap().graphs;
            let answer = sorted_lines(query.run(&named, naming, TSV, &Cancellation::default()).unwrap());
            assert_eq!(answer, ask_the_store(&store, &text), "{from} {text}");
            if let Some(rows) = rows_of_shipped.get_mut(number) {
                *rows += answer.len() - 1;
            }
        }
    });
    assert!(rows_of_shipped.iter().all(|&rows| rows > 20), "too few rows: {rows_of_shipped:?}");
}

fn column(updates: impl Iterator<Item = String>, query: &str) -> Vec<String> {
    let mut index = Index::default();
    for (t, update) in (1..).zip(updates) {
        index.push(&Entry {
            written: None,
            timestamp: Timestamp(t),
            time: Time(0),
            author: "".into(),
            update: parse(&update),
        });
    }
    let query = AdminQuery::parse(query).unwrap();
    let csv = query.run(&[("d", &index)], Naming::Short, "text/csv", &Cancellation::default()).unwrap();
    String::from_utf8(csv).unwrap().lines().skip(1).map(Into::into).collect()
}

#[test]
fn numbers_are_sorted_by_size_among_other_values() {
    let updates = (0..900).map(|n| n * 7919 % 900).map(|n| match n % 3 {
        0 => format!("a := \"{n}x\""),
        _ => format!("a := {n}"),
    });
    let sorted = column(updates, "SELECT ?v { [] la:value ?v } ORDER BY DESC(?v)");
    let numbers: Vec<String> = (0..900).rev().filter(|n| n % 3 != 0).map(|n| n.to_string()).collect();
    assert_eq!(sorted[..600], numbers);
    assert!(sorted[600..].is_sorted_by(|a, b| a > b));
}

#[test]
fn what_a_short_entry_states_is_in_proportion_to_it() {
    let doubled = format!("a := [1]{}; b := 2", "; a := [a, a]".repeat(20));
    assert_eq!(column([doubled].into_iter(), "SELECT ?v { [] la:value ?v }"), ["2"]);

    let fields: Vec<String> = (0..200).map(|n| format!("m{n}: 1")).collect();
    let merge = |key: &str| [format!("{key} <<= {{{}}}", fields.join(","))].into_iter();
    let targets = "SELECT ?path { [] la:target/la:path ?path }";
    assert_eq!(column(merge(&"k".repeat(400)), targets).len(), 200);
    assert_eq!(column(merge(&"k".repeat(100_000)), targets), ["id"]);
}
