//! Text: a string in which every character has an id, so that an edit means the same whenever it
//! is applied. A deleted character keeps its id and its place, and loses its content.
//!
//! It is a linked list of pieces, held in a persistent map by their first id. Nothing here needs an
//! offset, so finding an id and relinking around it is all that an edit costs.

mod compose;
mod difference;
mod edit;
mod id;
mod literal;
mod map;
mod packed;
mod rewrite;
mod splices;

use std::sync::{Arc, OnceLock};

pub use self::compose::Composition;
pub(crate) use self::edit::{as_deleted, hash};
use self::id::{Agent, Id};
use self::map::Map;
pub(crate) use self::splices::{Splice, splices};
use crate::memory;

/// Cutting or extending a piece copies its content, so that is kept short.
const LONGEST_PIECE: u64 = 256;
/// About what a run's id and length take in a literal.
const BYTES_PER_PIECE: u64 = 8;

/// A string whose characters have ids. Two are equal if their ids are too; BarQL's `==` sees only
/// the strings.
#[derive(Clone, Debug, Default)]
pub struct Text(Arc<Inner>);

#[derive(Clone, Debug, Default)]
struct Inner {
    pieces: Map<Id, Piece>,
    first: Option<Id>,
    bytes: u64,
    characters: u64,
    string: OnceLock<Arc<str>>,
}

/// Characters with consecutive ids that stand together, all present or all deleted.
#[derive(Clone, Debug, PartialEq)]
struct Run {
    id: Id,
    length: u64,
    content: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
struct Piece {
    length: u64,
    content: Option<Arc<str>>,
    next: Option<Id>,
}

impl Run {
    fn of(id: &Id, piece: &Piece) -> Self {
        Self { id: id.clone(), length: piece.length, content: piece.content.as_deref().map(str::to_owned) }
    }

    fn last(&self) -> Id {
        self.id.plus(self.length - 1)
    }

    /// Takes in the piece that stands next, if the two make one run. Returns whether they do.
    fn join(&mut self, id: &Id, piece: &Piece) -> bool {
        if self.id.plus(self.length) != *id || self.content.is_some() != piece.content.is_some() {
            return false;
        }
        self.length += piece.length;
        if let Some((joined, more)) = self.content.as_mut().zip(piece.content.as_deref()) {
            joined.push_str(more);
        }
        true
    }
}

impl Text {
    /// What readers see. It is built when first asked for.
    pub fn as_str(&self) -> &Arc<str> {
        let contents = || self.pieces().filter_map(|(_, piece)| piece.content.as_deref());
        self.0.string.get_or_init(|| contents().collect::<String>().into())
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.0.bytes
    }

    pub(crate) fn is_worth_packing(&self) -> bool {
        self.0.pieces.len() >= 8
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.characters
    }

    pub(crate) fn size(&self) -> u64 {
        self.0.bytes + BYTES_PER_PIECE * self.0.pieces.len() as u64 + 64
    }

    /// With its string, which may yet be built.
    pub(crate) fn memory(&self) -> u64 {
        memory::NODE + memory::PIECE * self.0.pieces.len() as u64 + 2 * self.0.bytes
    }

    fn pieces(&self) -> impl Iterator<Item = (&Id, &Piece)> {
        let piece = |id: &Option<Id>| self.0.pieces.get(id.as_ref()?);
        std::iter::successors(piece(&self.0.first), move |(_, previous)| piece(&previous.next))
    }

    /// The longest runs, in order. Unlike the pieces, they do not depend on how the text was made.
    fn runs(&self) -> Vec<Run> {
        let mut runs: Vec<Run> = Vec::new();
        for (id, piece) in self.pieces() {
            if !runs.last_mut().is_some_and(|run| run.join(id, piece)) {
                runs.push(Run::of(id, piece));
            }
        }
        runs
    }

    /// Whether `id` is in the text, and for how many of the `most` ids from it on that holds too,
    /// as far as one piece goes.
    fn stretch(&self, id: &Id, most: u64) -> (bool, u64) {
        if let Some((start, piece)) = self.holder(id) {
            return (true, most.min(start.number + piece.length - id.number));
        }
        let next = self.0.pieces.key_after(id).filter(|next| next.agent == id.agent);
        (false, next.map_or(most, |next| most.min(next.number - id.number)))
    }

    /// Whether it has all of so many ids, in one piece.
    fn has_together(&self, id: &Id, length: u64) -> bool {
        self.holder(id).is_some_and(|(start, piece)| id.number + length <= start.number + piece.length)
    }

    fn holder(&self, id: &Id) -> Option<(&Id, &Piece)> {
        let before = self.0.pieces.get_prev(id);
        before.filter(|(start, piece)| start.agent == id.agent && id.number < start.number + piece.length)
    }

    /// Puts new characters right after `anchor`, which is in the text, or else at the start.
    fn link(&mut self, anchor: Option<&Id>, id: &Id, length: u64, content: Option<&str>) {
        let holder = anchor.and_then(|anchor| {
            let (start, piece) = self.holder(anchor)?;
            let (start, is_inside) = (start.clone(), anchor.number + 1 < start.number + piece.length);
            if is_inside {
                self.cut(&anchor.plus(1));
            }
            Some(start)
        });
        let inner = self.changed();
        let link = holder
            .and_then(|start| inner.pieces.get_mut(&start))
            .map_or(&mut inner.first, |piece| &mut piece.next);
        let next = link.replace(id.clone());
        let (end, may_join_before) = (id.plus(length), anchor.is_some_and(|anchor| anchor.plus(1) == *id));
        let may_join_after = next.as_ref() == Some(&end);
        inner.pieces.insert(id.clone(), Piece { length, content: content.map(Arc::from), next });
        if let Some(content) = content {
            inner.bytes += content.len() as u64;
            inner.characters += length;
        }
        if may_join_before {
            self.join(id);
        }
        if may_join_after {
            self.join(&end);
        }
    }

    /// The quick way for most typing, which carries on from the end of a piece. Returns whether it did.
    fn extend(&mut self, anchor: &Id, Run { id, length, content }: &Run) -> bool {
        let (Some(content), true) = (content, anchor.plus(1) == *id) else { return false };
        let Some((start, piece)) = self.0.pieces.get_prev(&id.plus(*length)) else { return false };
        let fits = start.plus(piece.length) == *id && piece.length + length <= LONGEST_PIECE;
        let Some(before) = piece.content.as_deref().filter(|_| fits) else { return false };
        let (start, joined) = (start.clone(), [before, content].concat());
        let inner = self.changed();
        (inner.bytes, inner.characters) = (inner.bytes + content.len() as u64, inner.characters + length);
        if let Some(piece) = inner.pieces.get_mut(&start) {
            (piece.length, piece.content) = (piece.length + length, Some(joined.into()));
        }
        true
    }

    /// Deletes characters that are all in one piece.
    fn erase(&mut self, id: &Id, length: u64) {
        if self.holder(id).is_none_or(|(_, piece)| piece.content.is_none()) {
            return;
        }
        let end = id.plus(length);
        self.cut(id);
        self.cut(&end);
        let inner = self.changed();
        let content = inner.pieces.get_mut(id).and_then(|piece| piece.content.take());
        inner.bytes -= content.map_or(0, |content| content.len() as u64);
        inner.characters -= length;
        self.join(&end);
        self.join(id);
    }

    /// Makes `id` the first of a piece, if it is inside one.
    fn cut(&mut self, id: &Id) {
        let Some((start, piece)) = self.holder(id).filter(|(start, _)| *start != id) else { return };
        let (start, length) = (start.clone(), id.number - start.number);
        let halves = piece.content.as_deref().map(|content| split(content, length));
        let before =
            Piece { length, content: halves.map(|(before, _)| before.into()), next: Some(id.clone()) };
        let after = Piece {
            length: piece.length - length,
            content: halves.map(|(_, after)| after.into()),
            next: piece.next.clone(),
        };
        let pieces = &mut self.changed().pieces;
        pieces.insert(start, before);
        pieces.insert(id.clone(), after);
    }

    /// The reverse of `cut`, where the two pieces are neighbours and alike.
    fn join(&mut self, id: &Id) {
        let (Some((_, after)), Some(number)) = (self.0.pieces.get(id), id.number.checked_sub(1)) else {
            return;
        };
        let holder = self.holder(&Id { number, ..id.clone() });
        let Some((start, before)) = holder.filter(|(_, before)| before.next.as_ref() == Some(id)) else {
            return;
        };
        let length = before.length + after.length;
        let content = match (&before.content, &after.content) {
            (None, None) => None,
            (Some(before), Some(after)) if length <= LONGEST_PIECE => {
                Some([&**before, after].concat().into())
            }
            _ => return,
        };
        let (start, joined) = (start.clone(), Piece { length, content, next: after.next.clone() });
        let pieces = &mut self.changed().pieces;
        pieces.remove(id);
        pieces.insert(start, joined);
    }

    fn changed(&mut self) -> &mut Inner {
        let inner = Arc::make_mut(&mut self.0);
        inner.string.take();
        inner
    }
}

fn split(string: &str, characters: u64) -> (&str, &str) {
    string.split_at(string.char_indices().nth(characters as usize).map_or(string.len(), |(offset, _)| offset))
}
