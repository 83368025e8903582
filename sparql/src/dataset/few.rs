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

    /// As `map`.
    pub fn convert<U: 'a>(self, convert: impl FnMut(T) -> U + 'a) -> Few<'a, U> {
        match self {
            Self::One(item) => Few::One(item.map(convert)),
            Self::Many(items) => Few::Many(Box::new(items.map(convert))),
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
}
