//! The terms in `urn:laasie:`. vocabulary.ttl and docs/sparql.md say what each means.

use barql::Combiner;
use oxigraph::model::vocab::xsd;
use oxigraph::model::{LiteralRef, NamedNodeRef, TermRef};

pub const NAMESPACE: &str = "urn:laasie:";

macro_rules! vocabulary {
    ($($word:ident = $name:literal),* $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Word {
            /// `rdf:type`, which is the only one from another vocabulary.
            Type,
            $($word),*
        }

        impl Word {
            pub const ALL: &[Self] = &[Self::Type, $(Self::$word),*];

            pub fn iri(self) -> NamedNodeRef<'static> {
                match self {
                    Self::Type => oxigraph::model::vocab::rdf::TYPE,
                    $(Self::$word => NamedNodeRef::new_unchecked(concat!("urn:laasie:", $name))),*
                }
            }
        }
    };
}

vocabulary! {
    Entry = "Entry",
    Document = "document",
    Timestamp = "timestamp",
    Author = "author",
    Time = "time",
    Barql = "barql",
    Prev = "prev",
    Next = "next",
    ComposedOf = "composedOf",
    Requires = "requires",
    Revoked = "revoked",
    Dropped = "dropped",

    Target = "target",
    Combiner = "combiner",
    Value = "value",
    ReadsFrom = "readsFrom",
    ComputedFrom = "computedFrom",
    Guarded = "guarded",
    NextTouch = "nextTouch",
    Inexact = "inexact",

    Path = "path",
    Key = "key",
    Parent = "parent",
    Within = "within",
    Stem = "stem",
    Matches = "matches",

    CommutesWith = "commutesWith",
    ReadsTarget = "readsTarget",
    Idempotent = "idempotent",
    Assign = "Assign",
    Add = "Add",
    Multiply = "Multiply",
    Merge = "Merge",
    Concat = "Concat",
    Edit = "Edit",
    Delete = "Delete",
    Other = "Other",

    // Only the compactor's graph has these.
    Variable = "variable",
    ProtectedBefore = "protectedBefore",
}

impl From<Combiner> for Word {
    fn from(combiner: Combiner) -> Self {
        match combiner {
            Combiner::Assign => Self::Assign,
            Combiner::Add | Combiner::Subtract => Self::Add,
            Combiner::Multiply => Self::Multiply,
            Combiner::Merge => Self::Merge,
            Combiner::Concat => Self::Concat,
            Combiner::Edit => Self::Edit,
            Combiner::Delete => Self::Delete,
            _ => Self::Other,
        }
    }
}

/// The object of a flag.
pub fn truth() -> TermRef<'static> {
    LiteralRef::new_typed_literal("true", xsd::BOOLEAN).into()
}

/// What every graph says of the combiners.
pub fn combiner_facts() -> Vec<(Word, Word, TermRef<'static>)> {
    let mut facts = vec![
        (Word::Edit, Word::Idempotent, truth()),
        (Word::Add, Word::CommutesWith, Word::Add.iri().into()),
        (Word::Multiply, Word::CommutesWith, Word::Multiply.iri().into()),
    ];
    for &combiner in Combiner::ALL.iter().filter(|combiner| **combiner != Combiner::Subtract) {
        facts.push((combiner.into(), Word::Barql, LiteralRef::from(combiner.spelling()).into()));
        if combiner.reads_target() {
            facts.push((combiner.into(), Word::ReadsTarget, truth()));
        }
    }
    facts
}
