//! A program that has been read and checked.

use std::sync::Arc;

use crate::monitor::Monitors;
use crate::syntax::{Remark, Token, Tokens};
use crate::trigger::{self, EarlierWaits, Trigger, Waits};
use crate::{Event, Language};

#[derive(Clone)]
pub struct Program {
    pub(crate) compiled: Compiled,
    pub(crate) earlier: Arc<[EarlierWaits]>,
    warnings: Arc<[Remark]>,
    essence: Arc<str>,
}

#[derive(Clone)]
pub(crate) enum Compiled {
    Trigger(Arc<Trigger>),
    Monitors(Arc<Monitors>),
}

impl Program {
    pub fn load(language: Language, source: &str) -> Result<Self, Remark> {
        let tokens = Tokens::new(language, source)?;
        let essence: String = match language {
            Language::EventScript => trigger::without_waits(&tokens).map(Token::to_string).collect(),
            Language::Daut => tokens.iter().map(Token::to_string).collect(),
        };
        let mut warnings = Vec::new();
        let compiled = match language {
            Language::EventScript => Compiled::Trigger(Trigger::compile(tokens, &mut warnings)?.into()),
            Language::Daut => Compiled::Monitors(Monitors::compile(tokens, &mut warnings)?.into()),
        };
        warnings.sort();
        warnings.dedup();
        Ok(Self { compiled, earlier: Arc::default(), warnings: warnings.into(), essence: essence.into() })
    }

    pub fn language(&self) -> Language {
        match self.compiled {
            Compiled::Trigger(_) => Language::EventScript,
            Compiled::Monitors(_) => Language::Daut,
        }
    }

    pub fn warnings(&self) -> &[Remark] {
        &self.warnings
    }

    /// The source without its comments, its layout, and the numbers and units of its timers. A saved state fits any
    /// program with the same essence.
    pub fn essence(&self) -> &str {
        &self.essence
    }

    pub fn waits(&self) -> Waits {
        match &self.compiled {
            Compiled::Trigger(trigger) => trigger.waits(),
            Compiled::Monitors(_) => Waits::default(),
        }
    }

    /// The same program for a run over a past in which its timers had other waits. They come oldest first.
    pub fn with_earlier_waits(&self, earlier: &[EarlierWaits]) -> Self {
        Self { earlier: earlier.into(), ..self.clone() }
    }

    /// The names of the events that it takes.
    pub fn inputs(&self) -> Vec<&str> {
        match &self.compiled {
            Compiled::Trigger(trigger) => trigger.inputs.iter().map(|input| &*input.name).collect(),
            Compiled::Monitors(monitors) => monitors.event_names(),
        }
    }

    /// Why a monitor ignores this event whatever its states are, if it does. A trigger says so with an output.
    pub fn misfit(&self, event: &Event) -> Option<String> {
        match &self.compiled {
            Compiled::Trigger(_) => None,
            Compiled::Monitors(monitors) => monitors.misfit(event),
        }
    }

    /// The names of those that it gives, besides [`Language::error_name`].
    pub fn outputs(&self) -> Vec<&str> {
        match &self.compiled {
            Compiled::Trigger(trigger) => trigger.outputs.iter().map(|output| &*output.name.text).collect(),
            Compiled::Monitors(_) => Vec::new(),
        }
    }
}
