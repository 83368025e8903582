//! One document's triples, read off its index. Each property is here twice: from a subject to its
//! objects, and from an object to its subjects.

use barql::Value;

use super::few::Few;
use super::term::{Kind, Node, Plain, Term};
use crate::Timestamp;
use crate::index::{Dictionary, Id, Index, TextColumn};
use crate::vocabulary::Word;

#[derive(Clone, Copy)]
pub struct Graph<'a> {
    pub index: &'a Index,
    /// The document's number, which is also that of its name.
    pub document: Id,
    pub names: &'a Dictionary,
}

/// What a property is stated of, if that is something in a document.
pub fn domain(property: Word) -> Option<Kind> {
    use Word::*;
    match property {
        Type | Document | Timestamp | Author | Time | Barql | Prev | Next | ComposedOf | Requires
        | Revoked | Dropped => Some(Kind::Entry),
        Target | Combiner | Value | ReadsFrom | ComputedFrom | Guarded | NextTouch | Inexact => {
            Some(Kind::Update)
        }
        Path | Key | Parent | Within | Stem | Matches => Some(Kind::Path),
        _ => None,
    }
}

impl<'a> Graph<'a> {
    pub fn all(self, kind: Kind) -> Few<'a, Id> {
        Few::many(match kind {
            Kind::Graph => 0..1,
            Kind::Entry => 0..self.index.entries.count(),
            Kind::Update => 0..self.index.updates.count(),
            Kind::Path => 0..self.index.paths.spellings.count(),
        })
    }

    pub fn node(self, kind: Kind, id: Id) -> Term<'a> {
        Term::Node(Node { kind, document: self.document, id })
    }

    fn nodes(self, kind: Kind, ids: impl IntoIterator<Item = Id, IntoIter: 'a>) -> Few<'a, Term<'a>> {
        Few::many(ids.into_iter().map(move |id| self.node(kind, id)))
    }

    /// The subject is in the property's [`domain`].
    pub fn objects(self, subject: Id, property: Word) -> Few<'a, Term<'a>> {
        let Index { entries, updates, paths, touches, revocations } = self.index;
        let row = subject as usize;
        let text =
            |column: &'a TextColumn| column.object(subject).map(|id| Term::String(&column.dictionary, id));
        let flag = |holds: bool| Few::One(holds.then_some(Term::Boolean(true)));
        match property {
            Word::Type => Few::one(Term::Word(Word::Entry)),
            Word::Document => Few::one(Term::String(self.names, self.document)),
            Word::Timestamp => Few::one(Term::Integer(entries.timestamps[row].0.cast_signed())),
            Word::Author => Few::One(text(&entries.authors)),
            Word::Time => Few::one(Term::Time(entries.times[row])),
            Word::Barql => Few::One(text(&entries.barql)),
            Word::Prev => self.nodes(Kind::Entry, subject.checked_sub(1)),
            Word::Next => self.nodes(Kind::Entry, self.entry_after(subject)),
            Word::ComposedOf => self.nodes(Kind::Update, entries.updates(subject)),
            Word::Requires => self.nodes(Kind::Path, entries.requires.objects(subject)),
            Word::Revoked => flag(entries.is_among(subject, &revocations.revoked)),
            Word::Dropped => flag(entries.is_among(subject, &revocations.dropped)),

            Word::Target => self.nodes(Kind::Path, updates.targets.object(subject)),
            Word::Combiner => Few::one(Term::Word(updates.manners[row].combiner.into())),
            Word::Value => {
                let json = updates.json.object(subject).map(|id| Term::operand(&updates.json.dictionary, id));
                Few::One(json.or_else(|| text(&updates.strings)))
            }
            Word::ReadsFrom => self.nodes(Kind::Path, updates.reads.objects(subject)),
            Word::ComputedFrom => self.nodes(Kind::Path, updates.computed_from.objects(subject)),
            Word::Guarded => flag(updates.manners[row].is_guarded),
            Word::Inexact => flag(updates.manners[row].is_inexact),
            Word::NextTouch => self.nodes(Kind::Update, touches.next.object(subject)),

            Word::Path => Few::one(Term::String(&paths.spellings, subject)),
            Word::Key => Few::One(text(&paths.keys)),
            Word::Parent => self.nodes(Kind::Path, paths.parents.object(subject)),
            Word::Within => self.nodes(Kind::Path, paths.upwards(subject)),
            Word::Stem => self.nodes(Kind::Path, paths.stem(subject)),
            Word::Matches => self.nodes(Kind::Path, paths.matches(subject)),
            _ => Few::NONE,
        }
    }

    /// They are in the property's [`domain`]. If the object is a node, it is one of this document.
    pub fn subjects(self, property: Word, object: Term<'a>) -> Few<'a, Id> {
        let Index { entries, updates, paths, touches, .. } = self.index;
        match (property, object.plain()) {
            (Word::Type, Plain::Word(Word::Entry)) => self.all(Kind::Entry),
            (Word::Document, Plain::String(name)) if name == self.names.text(self.document) => {
                self.all(Kind::Entry)
            }
            (Word::Timestamp, Plain::Integer(t)) => Few::One(entries.find(Timestamp(t.cast_unsigned()))),
            (Word::Author, Plain::String(author)) => Few::many(entries.authors.subjects(author)),
            (Word::Time, Plain::Time(time)) => Few::many(entries.at(crate::Time(time))),
            (Word::Barql, Plain::String(barql)) => Few::many(entries.barql.subjects(barql)),
            (Word::Revoked | Word::Dropped, Plain::Boolean(true)) => self.scan(Kind::Entry, property, object),

            (Word::Combiner, Plain::Word(_)) | (Word::Guarded | Word::Inexact, Plain::Boolean(true)) => {
                self.scan(Kind::Update, property, object)
            }
            (Word::Value, Plain::String(string)) => Few::many(updates.strings.subjects(string)),
            (Word::Value, _) => self.with_json_operand(object),

            (Word::Path, Plain::String(spelling)) => Few::One(paths.spellings.find(spelling)),
            (Word::Key, Plain::String(key)) => Few::many(paths.keys.subjects(key)),

            (_, Plain::Node(Node { kind, id, .. })) => match (property, kind) {
                (Word::Prev, Kind::Entry) => Few::One(self.entry_after(id)),
                (Word::Next, Kind::Entry) => Few::One(id.checked_sub(1)),
                (Word::ComposedOf, Kind::Update) => Few::one(updates.entries[id as usize]),
                (Word::NextTouch, Kind::Update) => Few::many(touches.next.subjects(id)),
                (Word::Requires, Kind::Path) => Few::many(entries.requires.subjects(id)),
                (Word::Target, Kind::Path) => Few::many(updates.targets.subjects(id)),
                (Word::ReadsFrom, Kind::Path) => Few::many(updates.reads.subjects(id)),
                (Word::ComputedFrom, Kind::Path) => Few::many(updates.computed_from.subjects(id)),
                (Word::Parent, Kind::Path) => Few::many(paths.parents.subjects(id)),
                (Word::Within, Kind::Path) => Few::many(paths.downwards(id)),
                (Word::Stem, Kind::Path) => Few::many(paths.with_stem(id)),
                (Word::Matches, Kind::Path) => Few::many(paths.matches(id)),
                _ => Few::NONE,
            },
            _ => Few::NONE,
        }
    }

    fn entry_after(self, entry: Id) -> Option<Id> {
        Some(entry + 1).filter(|&next| next < self.index.entries.count())
    }

    /// For a property with so few objects that a list for each would save little.
    fn scan(self, kind: Kind, property: Word, object: Term<'a>) -> Few<'a, Id> {
        Few::many(
            self.all(kind).filter(move |&subject| self.objects(subject, property).any(|it| it == object)),
        )
    }

    fn with_json_operand(self, operand: Term<'a>) -> Few<'a, Id> {
        let json = match operand.plain() {
            Plain::Boolean(boolean) => boolean.to_string(),
            Plain::Integer(integer) => integer.to_string(),
            Plain::DoubleBits(bits) if f64::from_bits(bits).is_finite() => {
                Value::Number(f64::from_bits(bits)).to_string()
            }
            Plain::Json(json) => json.to_owned(),
            _ => return Few::NONE,
        };
        // `1`, `1e0` and `"1"^^rdf:JSON` have the same JSON, and only the first is the operand.
        let column = &self.index.updates.json;
        match column.dictionary.find(&json).map(|id| Term::operand(&column.dictionary, id)) {
            Some(stated) if stated == operand => Few::many(column.subjects(&json)),
            _ => Few::NONE,
        }
    }
}
