//! Settings. Each has a default, a line in the TOML file and a `LAASIE_*` variable, which wins.

mod automata;
mod budgets;
mod spelling;
mod tables;
mod tokens;
mod webhooks;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use engine::access::{Invariants, Members, Roles, Rule, Rulebook};
use engine::archive::{Policy, Tuning};
use engine::automata::Automaton;
use engine::encoding::decode_text;
use engine::period::Period;

pub use self::automata::read_program;
pub use self::budgets::Budgets;
use self::spelling::Spelling;
use self::tables::Tables;
pub use self::tokens::{Secret, TokenSettings};
pub use self::webhooks::{Endpoint, Webhook};
use crate::error::Error;
use crate::storage::postgres::{DatabaseUrl, FEWEST_CONNECTIONS};

/// The environment is searched for these alone.
#[rustfmt::skip]
const KEYS: &[&str] = &[
    "data", "listen", "log_format", "drain_deadline", "database_url", "database_connections", "advertise",
    "backup_dir", "backup_every", "backup_keep",
    "secret", "jwks", "issuer", "audience", "grants_claim", "insecure", "origins",
    "roles", "invariants", "rules", "members", "webhooks", "automata",
    "retention", "horizon", "resolve", "unload_after", "presence_timeout",
    "connections", "channels_per_connection", "updates_per_second", "memory", "user_memory", "user_cpu",
    "sparql_deadline", "sparql_entries", "sparql_memory",
];

/// How a server is set up. docs/operations.md lists the keys.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(crate) data: PathBuf,
    pub(crate) listen: SocketAddr,
    logs_json: bool,
    pub(crate) drain_deadline: Duration,
    pub(crate) database_url: Option<DatabaseUrl>,
    pub(crate) database_connections: usize,
    pub(crate) advertise: Option<String>,

    pub(crate) backup_dir: Option<PathBuf>,
    pub(crate) backup_every: Duration,
    pub(crate) backup_keep: usize,

    pub(crate) tokens: TokenSettings,
    pub(crate) insecure: bool,
    pub(crate) origins: Vec<String>,
    pub(crate) rulebook: Rulebook,
    /// As they were written.
    rules: Tables,
    members: Tables,
    written_automata: Option<Tables>,
    pub(crate) endpoints: Vec<Arc<Endpoint>>,
    pub(crate) webhooks: Vec<Arc<Webhook>>,
    pub(crate) automata: Arc<[Arc<Automaton>]>,

    pub(crate) policy: Policy,
    pub(crate) unload_after: Duration,
    pub(crate) presence_timeout: Duration,

    pub(crate) connections: usize,
    pub(crate) channels_per_connection: usize,
    pub(crate) updates_per_second: u32,
    pub(crate) budgets: Budgets,
    pub(crate) sparql_deadline: Duration,
    pub(crate) sparql_entries: Option<u64>,
    pub(crate) sparql_memory: u64,
    pub(crate) query_worker: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        let month = Period::For(Duration::from_hours(30 * 24));
        Self {
            data: "laasie-data".into(),
            listen: ([127, 0, 0, 1], 7470).into(),
            logs_json: false,
            drain_deadline: Duration::from_secs(10),
            database_url: None,
            database_connections: 10,
            advertise: None,
            backup_dir: None,
            backup_every: Duration::from_hours(24),
            backup_keep: 7,
            tokens: TokenSettings::default(),
            insecure: false,
            origins: Vec::new(),
            rulebook: Rulebook::default(),
            rules: Tables::default(),
            members: Tables::default(),
            written_automata: None,
            endpoints: Vec::new(),
            webhooks: Vec::new(),
            automata: Arc::default(),
            policy: Policy { retention: month, horizon: month, resolve: true, tuning: Tuning::default() },
            unload_after: Duration::from_secs(60),
            presence_timeout: Duration::from_secs(30),
            connections: 50_000,
            channels_per_connection: 1000,
            updates_per_second: 100_000,
            budgets: Budgets::default(),
            sparql_deadline: Duration::from_secs(10),
            sparql_entries: None,
            sparql_memory: 1 << 30,
            query_worker: None,
        }
    }
}

impl Settings {
    /// The defaults, then the file if there is one, then the environment.
    pub fn load(file: Option<&Path>) -> Result<Self, Error> {
        let mut settings = Self::default();
        if let Some(file) = file {
            settings.read(file).map_err(|cause| Error::Setting(format!("{}: {cause}", file.display())))?;
        }
        for key in KEYS {
            let variable = format!("LAASIE_{}", key.to_uppercase());
            if let Some(value) = std::env::var_os(&variable) {
                let value = value.to_str().ok_or_else(|| "not UTF-8".to_owned());
                let outcome = value.and_then(|value| settings.parse(key, value));
                outcome.map_err(|cause| Error::Setting(format!("{variable}: {cause}")))?;
            }
        }
        Ok(settings)
    }

    /// Sets one key from its spelling in the environment, as in `set("retention", "90d")`.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        self.parse(key, value).map_err(|cause| Error::Setting(format!("{key}: {cause}")))
    }

    /// The address to listen on.
    pub fn listen(&self) -> SocketAddr {
        self.listen
    }

    #[doc(hidden)]
    pub fn logs_json(&self) -> bool {
        self.logs_json
    }

    /// For the binary, which can run SPARQL queries in other copies of itself.
    #[doc(hidden)]
    pub fn set_query_worker(&mut self, binary: PathBuf) {
        self.query_worker = Some(binary);
    }

    fn read(&mut self, file: &Path) -> Result<(), String> {
        let text = decode_text(&std::fs::read(file).map_err(|error| error.to_string())?)?;
        // The parser's own display quotes the line, which may hold the secret.
        let table = text.parse::<toml::Table>().map_err(|error| {
            let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
            format!("line {}: {}", before.iter().filter(|byte| **byte == b'\n').count() + 1, error.message())
        });
        for (key, value) in table? {
            if matches!(&*key, "rules" | "members" | "webhooks" | "automata") {
                self.read_tables(Tables::of_file(&key, &text)?, file.parent().unwrap_or(file))?;
            } else {
                let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
                self.parse(&key, &value).map_err(|cause| format!("{key}: {cause}"))?;
            }
        }
        Ok(())
    }

    /// They name other files from this `directory`.
    fn read_tables(&mut self, tables: Tables, directory: &Path) -> Result<(), String> {
        match &*tables.name {
            "rules" => {
                self.rulebook.rules = tables
                    .each(Rule::KEYS, |table| Rule::new(table.number, table.line, |key| table.text(key)))?;
                self.rules = tables;
            }
            "members" => {
                self.rulebook.members =
                    tables.each(Members::KEYS, |table| Members::new(|key| table.text(key)))?;
                self.members = tables;
            }
            "webhooks" => {
                self.endpoints = webhooks::endpoints(&tables)?;
                self.webhooks = webhooks::with_interests(&tables)?;
            }
            _ => {
                self.automata = automata::read(&tables, directory)?.into();
                self.written_automata = Some(tables);
            }
        }
        Ok(())
    }

    /// For what depends on two settings, and so must wait until all have been read.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let Rulebook { rules, members, roles, .. } = &self.rulebook;
        self.rules
            .each(Rule::KEYS, |table| rules[table.number - 1].check_names(roles))
            .map_err(Error::Setting)?;
        self.members
            .each(Members::KEYS, |table| members[table.number - 1].check(roles))
            .map_err(Error::Setting)?;
        if let Some(tables) = &self.written_automata {
            automata::check_webhooks(tables, &self.endpoints).map_err(Error::Setting)?;
        }
        let is_sent_nothing = |endpoint: &&Arc<Endpoint>| {
            let changes = self.webhooks.iter().map(|webhook| &webhook.name);
            !changes
                .chain(self.automata.iter().flat_map(|it| it.webhooks()))
                .any(|name| *name == endpoint.name)
        };
        if let Some(Endpoint { name, .. }) = self.endpoints.iter().find(is_sent_nothing).map(|it| &**it) {
            let cause = "`docs` and `path` are missing, and no automaton sends it anything";
            return Err(Error::Setting(format!("[[webhooks]] {name:?}: {cause}")));
        }
        if !(self.webhooks.is_empty() && self.automata.is_empty()) && self.policy.retention == Period::ZERO {
            return Err(Error::Setting(
                "webhooks and automata follow the history, so `retention` cannot be 0".into(),
            ));
        }
        Ok(())
    }

    /// The demo's trigger is only for a server that is being tried out. Anywhere else it would get round the rules.
    pub(crate) fn add_the_demo_if_wanted(&mut self) -> Result<(), Error> {
        let is_being_tried = !self.tokens.are_checked() && self.database_url.is_none();
        if is_being_tried && self.written_automata.is_none() && self.policy.retention != Period::ZERO {
            let demo = automata::of_the_demo()
                .map_err(|it| Error::Setting(format!("the demo's {}: {}", it.key, it.cause)))?;
            self.automata = [demo.into()].into();
        }
        Ok(())
    }

    fn parse(&mut self, key: &str, value: &str) -> Result<(), String> {
        let value = Spelling(value.trim());
        match key {
            "data" => self.data = value.text("a directory")?.into(),
            "listen" => self.listen = value.address()?,
            "log_format" if matches!(value.0, "text" | "json") => self.logs_json = value.0 == "json",
            "log_format" => return Err(value.is_not("\"text\" or \"json\"")),
            "drain_deadline" => self.drain_deadline = value.duration()?,
            "database_url" => self.database_url = value.unless_empty(|url| url.0.parse())?,
            "database_connections" => self.database_connections = value.at_least(FEWEST_CONNECTIONS)?,
            "advertise" => self.advertise = value.unless_empty(Spelling::host_and_port)?,
            "backup_dir" => self.backup_dir = value.unless_empty(Spelling::local_directory)?,
            "backup_every" if value.duration()?.as_secs() == 0 => return Err(value.is_not("at least \"1s\"")),
            "backup_every" => self.backup_every = value.duration()?,
            "backup_keep" => self.backup_keep = value.count()? as usize,
            "secret" => self.tokens.secret = Some(value.0.parse()?),
            "jwks" => self.tokens.jwks = Some(value.text("a file or a URL")?),
            "issuer" => self.tokens.issuer = Some(value.text("an issuer")?),
            "audience" => self.tokens.audience = Some(value.text("an audience")?),
            "grants_claim" => self.tokens.grants_claim = Some(value.text("the name of a claim")?),
            "insecure" => self.insecure = value.parsed("true or false")?,
            "origins" => self.origins = value.origins()?,
            "roles" => self.rulebook.roles = Roles::new(value.toml()?)?,
            "invariants" => self.rulebook.invariants = Invariants::new(value.toml()?)?,
            "rules" | "members" | "webhooks" | "automata" => {
                self.read_tables(Tables::of_value(key, value.0)?, Path::new(""))?
            }
            "retention" => self.policy.retention = value.period()?,
            "horizon" => self.policy.horizon = value.period()?,
            "resolve" => self.policy.resolve = value.parsed("true or false")?,
            "unload_after" => self.unload_after = value.duration()?,
            "presence_timeout" => self.presence_timeout = value.duration()?.max(Duration::from_millis(300)),
            "connections" => self.connections = value.count()? as usize,
            "channels_per_connection" => self.channels_per_connection = value.count()? as usize,
            "updates_per_second" => self.updates_per_second = value.count()?,
            "memory" => self.budgets.memory = Some(value.bytes_of_at_least(32)?),
            "user_memory" => self.budgets.user_memory = Some(value.bytes_of_at_least(1)?),
            "user_cpu" => self.budgets.user_cpu = value.cores()?,
            "sparql_deadline" => self.sparql_deadline = value.duration()?,
            "sparql_entries" => self.sparql_entries = Some(value.count()?.into()),
            "sparql_memory" => self.sparql_memory = value.bytes()?,
            _ => return Err(format!("there is no such setting; there are {}", KEYS.join(", "))),
        }
        Ok(())
    }
}
