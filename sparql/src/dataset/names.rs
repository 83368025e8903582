//! The IRIs of graphs, entries, point updates and paths.

use std::borrow::Cow;

use oxigraph::model::NamedNode;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::Dataset;
use super::term::{Kind, Node};
use crate::Timestamp;
use crate::vocabulary::NAMESPACE;

const GRAPHS: &str = "urn:laasie:doc/";
/// All but the unreserved characters of RFC 3986.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Naming {
    /// `urn:laasie:entry/7`, where there is only one document.
    Short,
    /// `urn:laasie:doc/board/entry/7`
    ByDocument,
}

/// The document whose graph has this IRI.
pub fn document_of(graph: &str) -> Option<Cow<'_, str>> {
    percent_decode_str(graph.strip_prefix(GRAPHS)?).decode_utf8().ok()
}

impl Dataset<'_> {
    pub(super) fn iri(&self, Node { kind, document, id }: Node) -> NamedNode {
        let index = self.indexes[document as usize];
        let local = match kind {
            Kind::Graph => None,
            Kind::Entry => Some(format!("entry/{}", index.entries.timestamps[id as usize])),
            Kind::Update => {
                let entry = index.updates.entries[id as usize];
                let position = id - index.entries.updates(entry).start;
                Some(format!("entry/{}/{position}", index.entries.timestamps[entry as usize]))
            }
            Kind::Path => {
                let escaped = form_urlencoded::byte_serialize(index.paths.spellings.text(id).as_bytes());
                Some(["path/"].into_iter().chain(escaped).collect())
            }
        };
        let name = utf8_percent_encode(self.names.text(document), ESCAPED);
        NamedNode::new_unchecked(match (local, self.naming) {
            (None, _) => format!("{GRAPHS}{name}"),
            (Some(local), Naming::Short) => format!("{NAMESPACE}{local}"),
            (Some(local), Naming::ByDocument) => format!("{GRAPHS}{name}/{local}"),
        })
    }

    /// The node that has exactly this IRI.
    pub(super) fn node(&self, iri: &NamedNode) -> Option<Node> {
        self.likely_node(iri.as_str()).filter(|&node| self.iri(node) == *iri)
    }

    fn likely_node(&self, iri: &str) -> Option<Node> {
        let (document, local) = match iri.strip_prefix(GRAPHS) {
            Some(rest) => {
                let (name, local) = rest.split_once('/').unwrap_or((rest, ""));
                (self.names.find(&percent_decode_str(name).decode_utf8().ok()?)?, local)
            }
            None => (0, iri.strip_prefix(NAMESPACE)?),
        };
        let index = self.indexes.get(document as usize)?;
        let entry = |timestamp: &str| index.entries.find(Timestamp(timestamp.parse().ok()?));
        let (kind, id) = match *local.split('/').collect::<Vec<_>>() {
            [""] => (Kind::Graph, 0),
            ["entry", timestamp] => (Kind::Entry, entry(timestamp)?),
            ["entry", timestamp, position] => {
                (Kind::Update, index.entries.updates(entry(timestamp)?).nth(position.parse().ok()?)?)
            }
            ["path", escaped] => {
                let (spelling, _) = form_urlencoded::parse(escaped.as_bytes()).next()?;
                (Kind::Path, index.paths.spellings.find(&spelling)?)
            }
            _ => return None,
        };
        Some(Node { kind, document, id })
    }
}
