//! The terms in `urn:laasie:`. docs/sparql.md says what each means.

use barql::Combiner;
use oxigraph::model::NamedNodeRef;

pub const NAMESPACE: &str = "urn:laasie:";

macro_rules! terms {
    ($($constant:ident = $name:literal),* $(,)?) => {
        $(pub const $constant: NamedNodeRef<'static> = NamedNodeRef::new_unchecked(concat!("urn:laasie:", $name));)*
    };
}

terms! {
    ENTRY = "Entry",
    TIMESTAMP = "timestamp",
    AUTHOR = "author",
    TIME = "time",
    BARQL = "barql",
    PREV = "prev",
    NEXT = "next",
    COMPOSED_OF = "composedOf",
    REQUIRES = "requires",

    TARGET = "target",
    COMBINER = "combiner",
    READS_FROM = "readsFrom",
    COMPUTED_FROM = "computedFrom",
    GUARDED = "guarded",
    NEXT_TOUCH = "nextTouch",
    INEXACT = "inexact",
    VARIABLE = "variable",
    PROTECTED_BEFORE = "protectedBefore",

    PATH = "path",
    WITHIN = "within",
    STEM = "stem",
    MATCHES = "matches",

    COMMUTES_WITH = "commutesWith",
    READS_TARGET = "readsTarget",
    IDEMPOTENT = "idempotent",
    ASSIGN = "Assign",
    ADD = "Add",
    MULTIPLY = "Multiply",
    MERGE = "Merge",
    CONCAT = "Concat",
    EDIT = "Edit",
    DELETE = "Delete",
    OTHER = "Other",
}

pub fn combiner(combiner: Combiner) -> NamedNodeRef<'static> {
    match combiner {
        Combiner::Assign => ASSIGN,
        Combiner::Add | Combiner::Subtract => ADD,
        Combiner::Multiply => MULTIPLY,
        Combiner::Merge => MERGE,
        Combiner::Concat => CONCAT,
        Combiner::Edit => EDIT,
        Combiner::Delete => DELETE,
        _ => OTHER,
    }
}
