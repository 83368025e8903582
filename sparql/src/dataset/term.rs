//! An RDF term in sixteen bytes, since a running query copies its rows at every step. Two are equal if they
//! are the same term, whether they come from one document, from two, or from the query itself.

use std::hash::{Hash, Hasher};
use std::sync::LazyLock;

use barql::Value;
use oxigraph::model::vocab::xsd;
use oxigraph::model::{self as rdf, NamedNodeRef};
use oxsdatatypes::{DateTime, DayTimeDuration, Decimal, Integer, TimezoneOffset};

use crate::Time;
use crate::index::{Dictionary, Id};
use crate::vocabulary::Word;

pub const JSON: NamedNodeRef = NamedNodeRef::new_unchecked("http://www.w3.org/1999/02/22-rdf-syntax-ns#JSON");

static YEAR_1970: LazyLock<DateTime> =
    LazyLock::new(|| "1970-01-01T00:00:00Z".parse().expect("this is an xsd:dateTime"));

#[derive(Clone, Copy)]
pub enum Term<'a> {
    Word(Word),
    Node(Node),
    Boolean(bool),
    Integer(i64),
    Double(f64),
    Time(Time),
    String(&'a Dictionary, Id),
    Json(&'a Dictionary, Id),
    /// What the query has brought or made, if none of the above can stand for it without a dictionary.
    Foreign(&'a rdf::Term),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Node {
    pub kind: Kind,
    pub document: Id,
    pub id: Id,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// The name of the document's graph. Its id is 0.
    Graph,
    Entry,
    Update,
    Path,
}

/// A term with its text looked up.
#[derive(PartialEq, Eq, Hash)]
pub enum Plain<'t> {
    Word(Word),
    Node(Node),
    Boolean(bool),
    Integer(i64),
    DoubleBits(u64),
    Time(u64),
    String(&'t str),
    Json(&'t str),
    Foreign(&'t rdf::Term),
}

impl<'a> Term<'a> {
    /// An operand that is no string, from its JSON.
    pub fn operand(dictionary: &'a Dictionary, id: Id) -> Self {
        let json = dictionary.text(id);
        match (json.parse(), json.parse()) {
            (Ok(boolean), _) => Self::Boolean(boolean),
            (_, Ok(number)) => {
                Value::Number(number).as_safe_integer().map_or(Self::Double(number), Self::Integer)
            }
            _ => Self::Json(dictionary, id),
        }
    }

    pub fn plain(self) -> Plain<'a> {
        match self {
            Self::Word(word) => Plain::Word(word),
            Self::Node(node) => Plain::Node(node),
            Self::Boolean(boolean) => Plain::Boolean(boolean),
            Self::Integer(integer) => Plain::Integer(integer),
            Self::Double(double) => Plain::DoubleBits(double.to_bits()),
            Self::Time(time) => Plain::Time(time.0),
            Self::String(dictionary, id) => Plain::String(dictionary.text(id)),
            Self::Json(dictionary, id) => Plain::Json(dictionary.text(id)),
            Self::Foreign(term) => match term {
                rdf::Term::Literal(literal) if literal.datatype() == xsd::STRING => {
                    Plain::String(literal.value())
                }
                rdf::Term::Literal(literal) if literal.datatype() == JSON => Plain::Json(literal.value()),
                other => Plain::Foreign(other),
            },
        }
    }
}

impl PartialEq for Term<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Node(ours), Self::Node(theirs)) => ours == theirs,
            (Self::Word(ours), Self::Word(theirs)) => ours == theirs,
            _ => self.plain() == other.plain(),
        }
    }
}

impl Eq for Term<'_> {}

impl Hash for Term<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.plain().hash(state);
    }
}

pub fn to_date_time(time: Time) -> DateTime {
    let seconds = Decimal::new(time.0.into(), 3).map(DayTimeDuration::new);
    seconds.ok().and_then(|it| YEAR_1970.checked_add_day_time_duration(it)).unwrap_or(DateTime::MAX)
}

/// Nothing, unless an entry's time could be written so: in UTC, and in whole milliseconds since 1970.
pub fn to_time(date_time: DateTime) -> Option<Time> {
    let milliseconds = date_time.checked_sub(*YEAR_1970)?.as_seconds().checked_mul(1000)?;
    let time = Time(i64::from(Integer::try_from(milliseconds).ok()?).try_into().ok()?);
    let is_exact =
        date_time.timezone_offset() == Some(TimezoneOffset::UTC) && to_date_time(time) == date_time;
    is_exact.then_some(time)
}

#[test]
fn a_term_is_small_since_rows_are_many() {
    assert_eq!(size_of::<Option<Term>>(), 16);
}
