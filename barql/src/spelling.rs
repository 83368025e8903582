//! The combiners, operators and functions, with how each is written.

/// Declares an enum whose variants each have one spelling, shared by the text and the tree.
macro_rules! spelled {
    ($(#[$meta:meta])* $visibility:vis enum $name:ident { $($variant:ident = $spelling:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $visibility enum $name {
            $(#[doc = concat!("`", $spelling, "`")] $variant,)*
        }

        impl $name {
            /// Every variant.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// How it is written in BarQL.
            pub fn spelling(self) -> &'static str {
                match self {
                    $(Self::$variant => $spelling,)*
                }
            }

            pub(crate) fn from_spelling(spelling: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|variant| variant.spelling() == spelling)
            }
        }
    };
}

spelled! {
    /// How a point update joins its operand to the value at its target.
    #[non_exhaustive]
    pub enum Combiner {
        Assign = ":=",
        Add = "+=",
        Subtract = "-=",
        Multiply = "*=",
        Merge = "<<=",
        Concat = "++=",
        Edit = "~=",
        Delete = "delete",
    }
}

impl Combiner {
    /// The operator that does the same, if there is one.
    pub(crate) fn operator(self) -> Option<Operator> {
        match self {
            Self::Assign | Self::Edit | Self::Delete => None,
            Self::Add => Some(Operator::Add),
            Self::Subtract => Some(Operator::Subtract),
            Self::Multiply => Some(Operator::Multiply),
            Self::Merge => Some(Operator::Merge),
            Self::Concat => Some(Operator::Concat),
        }
    }

    /// Whether the new value depends on the old.
    pub fn reads_target(self) -> bool {
        !matches!(self, Self::Assign | Self::Delete)
    }
}

spelled! {
    pub(crate) enum Operator {
        Merge = "<<",
        Or = "or",
        And = "and",
        Equal = "==",
        NotEqual = "!=",
        Less = "<",
        LessOrEqual = "<=",
        Greater = ">",
        GreaterOrEqual = ">=",
        Add = "+",
        Subtract = "-",
        Concat = "++",
        Multiply = "*",
        Divide = "/",
        Remainder = "%",
    }
}

/// How tightly a form binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    Sequence,
    Statement,
    Merge,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Negation,
    Subscript,
}

impl Operator {
    /// The operator's own level, and the loosest that its right operand may have.
    pub fn levels(self) -> (Level, Level) {
        match self {
            Self::Merge => (Level::Merge, Level::Or),
            Self::Or => (Level::Or, Level::And),
            Self::And => (Level::And, Level::Not),
            Self::Add | Self::Subtract | Self::Concat => (Level::Sum, Level::Product),
            Self::Multiply | Self::Divide | Self::Remainder => (Level::Product, Level::Negation),
            _ => (Level::Comparison, Level::Sum),
        }
    }
}

spelled! {
    pub(crate) enum Function {
        Sum = "sum",
        Product = "product",
        Min = "min",
        Max = "max",
        All = "all",
        Any = "any",
        Flatten = "flatten",
        Count = "count",
        Type = "type",
        Text = "text",
        Keys = "keys",
        Values = "values",
        Lower = "lower",
        Upper = "upper",
        Floor = "floor",
        String = "string",
    }
}

impl Function {
    pub fn is_extended(self) -> bool {
        matches!(self, Self::Keys | Self::Values | Self::Lower | Self::Upper | Self::Floor | Self::String)
    }
}

spelled! {
    pub(crate) enum Search {
        Contains = "contains",
        StartsWith = "startsWith",
    }
}

spelled! {
    pub(crate) enum End {
        First = "first",
        Last = "last",
    }
}
