//! Settings. Each has a default, a line in the TOML file and a `LAASIE_*` variable, which wins.

mod period;

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use axum::http::uri::Authority;
use serde::de::DeserializeOwned;

pub use self::period::Period;
use crate::access::{Invariants, KeySettings, Roles};
use crate::archive::{Policy, Tuning};
use crate::storage::postgres::{DatabaseUrl, FEWEST_CONNECTIONS};
use crate::{Error, decode_text};

#[rustfmt::skip]
const KEYS: &[&str] = &[
    "data", "listen", "log_format", "drain_deadline", "database_url", "database_connections", "advertise",
    "backup_dir", "backup_every", "backup_keep",
    "secret", "jwks", "issuer", "audience", "insecure", "origins", "roles", "invariants",
    "retention", "horizon", "resolve", "unload_after", "presence_timeout",
    "connections", "channels_per_connection", "updates_per_second",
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

    pub(crate) keys: KeySettings,
    pub(crate) insecure: bool,
    pub(crate) origins: Vec<String>,
    pub(crate) roles: Roles,
    pub(crate) invariants: Invariants,

    pub(crate) policy: Policy,
    pub(crate) unload_after: Duration,
    pub(crate) presence_timeout: Duration,

    pub(crate) connections: usize,
    pub(crate) channels_per_connection: usize,
    pub(crate) updates_per_second: u32,
    pub(crate) sparql_deadline: Duration,
    pub(crate) sparql_entries: u64,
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
            keys: KeySettings::default(),
            insecure: false,
            origins: Vec::new(),
            roles: Roles::default(),
            invariants: Invariants::default(),
            policy: Policy { retention: month, horizon: month, resolve: true, tuning: Tuning::default() },
            unload_after: Duration::from_secs(60),
            presence_timeout: Duration::from_secs(30),
            connections: 50_000,
            channels_per_connection: 1000,
            updates_per_second: 100_000,
            sparql_deadline: Duration::from_secs(10),
            sparql_entries: 100_000,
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

    /// For the binary, which can run each SPARQL query in another copy of itself.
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
            let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            self.parse(&key, &value).map_err(|cause| format!("{key}: {cause}"))?;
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
            "backup_dir" => self.backup_dir = value.unless_empty(|directory| Ok(directory.0.into()))?,
            "backup_every" if value.duration()?.as_secs() == 0 => return Err(value.is_not("at least \"1s\"")),
            "backup_every" => self.backup_every = value.duration()?,
            "backup_keep" => self.backup_keep = value.count()? as usize,
            "secret" => self.keys.secret = Some(value.0.parse()?),
            "jwks" => self.keys.jwks = Some(value.text("a file or a URL")?),
            "issuer" => self.keys.issuer = Some(value.text("an issuer")?),
            "audience" => self.keys.audience = Some(value.text("an audience")?),
            "insecure" => self.insecure = value.parsed("true or false")?,
            "origins" => self.origins = value.origins()?,
            "roles" => self.roles = Roles::new(value.toml()?)?,
            "invariants" => self.invariants = Invariants::new(value.toml()?)?,
            "retention" => self.policy.retention = value.period()?,
            "horizon" => self.policy.horizon = value.period()?,
            "resolve" => self.policy.resolve = value.parsed("true or false")?,
            "unload_after" => self.unload_after = value.duration()?,
            "presence_timeout" => self.presence_timeout = value.duration()?.max(Duration::from_millis(300)),
            "connections" => self.connections = value.count()? as usize,
            "channels_per_connection" => self.channels_per_connection = value.count()? as usize,
            "updates_per_second" => self.updates_per_second = value.count()?,
            "sparql_deadline" => self.sparql_deadline = value.duration()?,
            "sparql_entries" => self.sparql_entries = value.count()?.into(),
            "sparql_memory" => self.sparql_memory = value.bytes()?,
            _ => return Err(format!("there is no such setting; there are {}", KEYS.join(", "))),
        }
        Ok(())
    }
}

/// A value as it was written.
#[derive(Clone, Copy)]
struct Spelling<'a>(&'a str);

impl Spelling<'_> {
    fn is_not(self, wanted: &str) -> String {
        format!("expected {wanted}, not {:?}", self.0)
    }

    fn parsed<T: FromStr>(self, wanted: &str) -> Result<T, String> {
        self.0.parse().map_err(|_| self.is_not(wanted))
    }

    fn text(self, wanted: &str) -> Result<String, String> {
        if self.0.is_empty() { Err(self.is_not(wanted)) } else { Ok(self.0.to_owned()) }
    }

    fn count(self) -> Result<u32, String> {
        self.parsed::<std::num::NonZeroU32>("a whole number above 0").map(u32::from)
    }

    fn at_least(self, least: usize) -> Result<usize, String> {
        let number = self.0.parse().ok().filter(|number| *number >= least);
        number.ok_or_else(|| self.is_not(&format!("a whole number of at least {least}")))
    }

    fn address(self) -> Result<SocketAddr, String> {
        let address = self.0.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
        address.ok_or_else(|| self.is_not("an address and a port, such as \"127.0.0.1:7470\""))
    }

    /// It is looked up by those who call it, since it may mean nothing here.
    fn host_and_port(self) -> Result<String, String> {
        let authority =
            self.0.parse::<Authority>().ok().filter(|it| it.port().is_some() && !self.0.contains('@'));
        authority
            .map(|it| it.to_string())
            .ok_or_else(|| self.is_not("a host and a port, such as \"10.0.0.5:7470\""))
    }

    fn unless_empty<T>(self, parse: impl FnOnce(Self) -> Result<T, String>) -> Result<Option<T>, String> {
        (!self.0.is_empty()).then(|| parse(self)).transpose()
    }

    fn duration(self) -> Result<Duration, String> {
        humantime::parse_duration(self.0).map_err(|_| self.is_not("a time with its unit, such as \"30s\""))
    }

    fn period(self) -> Result<Period, String> {
        let period = if self.0 == "forever" { Ok(Period::Forever) } else { self.duration().map(Period::For) };
        period.map_err(|_| self.is_not("\"0\", \"forever\" or a time such as \"90d\""))
    }

    fn bytes(self) -> Result<u64, String> {
        let (number, unit) =
            self.0.split_at(self.0.find(|c: char| !c.is_ascii_digit()).unwrap_or(self.0.len()));
        let power = ["", "KiB", "MiB", "GiB"].iter().position(|known| *known == unit.trim());
        let bytes = power.and_then(|power| number.parse::<u64>().ok()?.checked_mul(1 << (10 * power)));
        bytes.ok_or_else(|| self.is_not("a size such as \"512MiB\""))
    }

    /// A TOML array, or a list with commas.
    fn origins(self) -> Result<Vec<String>, String> {
        let listed = || self.0.split(',').filter(|origin| !origin.is_empty()).map(str::to_owned).collect();
        let origins: Vec<String> = if self.0.starts_with('[') { self.toml()? } else { listed() };
        let checked = origins.iter().map(|origin| {
            let origin = origin.trim().trim_end_matches('/').to_ascii_lowercase();
            let is_origin = origin
                .split_once("://")
                .is_some_and(|(_, host)| !host.is_empty() && !host.contains(['/', '*']));
            let fault = || Spelling(&origin).is_not("\"*\" or an origin such as \"https://example.com\"");
            if is_origin || origin == "*" { Ok(origin.clone()) } else { Err(fault()) }
        });
        checked.collect()
    }

    fn toml<T: DeserializeOwned>(self) -> Result<T, String> {
        self.0
            .parse::<toml::Value>()
            .and_then(toml::Value::try_into)
            .map_err(|error| error.to_string().trim().to_owned())
    }
}
