//! The two languages, and what goes by their names.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Language {
    EventScript,
    Daut,
}

impl Language {
    pub fn of_extension(extension: &str) -> Option<Self> {
        match &*extension.to_ascii_lowercase() {
            "es" => Some(Self::EventScript),
            "daut" => Some(Self::Daut),
            _ => None,
        }
    }

    pub fn extension(self) -> &'static str {
        if self == Self::EventScript { "es" } else { "daut" }
    }

    /// The output by which a program says that something is wrong.
    pub const fn error_name(self) -> &'static str {
        if matches!(self, Self::EventScript) { "$error" } else { "error" }
    }
}
