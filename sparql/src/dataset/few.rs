//! An iterator that allocates only if it may have several items. Most patterns have one answer, and
//! a query over a long history asks for millions of them.

pub enum Few<'a, T> {
    One(Option<T>),
    Many(Box<dyn Iterator<Item = T> + 'a>),
}

impl<'a, T: 'a> Few<'a, T> {
    pub const NONE: Self = Self::One(None);

    pub fn one(item: T) -> Self {
        Self::One(Some(item))
    }

    pub fn many(items: impl IntoIterator<Item = T, IntoIter: 'a>) -> Self {
        let mut items = items.into_iter();
        if items.size_hint().1.is_some_and(|most| most <= 1) {
            return Self::One(items.next());
        }
        Self::Many(Box::new(items))
    }

    /// As `flat_map`.
    pub fn then<U: 'a>(self, mut expand: impl FnMut(T) -> Few<'a, U> + 'a) -> Few<'a, U> {
        match self {
            Self::One(item) => item.map_or(Few::NONE, &mut expand),
            Self::Many(items) => Few::Many(Box::new(items.flat_map(expand))),
        }
    }
}

impl<T> Iterator for Few<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        match self {
            Self::One(item) => item.take(),
            Self::Many(items) => items.next(),
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match self {
            Self::One(item) => item.iter().size_hint(),
            Self::Many(items) => items.size_hint(),
        }
    }
}
