//! Settings. Each has a default, a line in the TOML file and a `LAASIE_*` variable, which wins.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use compactor::Time;

use crate::archive::{Policy, Tuning};
use crate::{Error, decode_text};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

const KEYS: &[&str] = &[
    "data",
    "listen",
    "retention",
    "horizon",
    "resolve",
    "unload_after",
    "presence_timeout",
    "sparql_deadline",
    "sparql_entries",
    "sparql_memory",
];

/// How a server is set up. docs/operations.md lists the keys.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(crate) data: PathBuf,
    pub(crate) listen: SocketAddr,
    pub(crate) policy: Policy,
    pub(crate) unload_after: Duration,
    pub(crate) presence_timeout: Duration,
    pub(crate) sparql_deadline: Duration,
    pub(crate) sparql_entries: u64,
    pub(crate) sparql_memory: u64,
    pub(crate) query_worker: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        let month = Period::For(30 * DAY);
        Self {
            data: "laasie-data".into(),
            listen: ([127, 0, 0, 1], 7470).into(),
            policy: Policy { retention: month, horizon: month, resolve: true, tuning: Tuning::default() },
            unload_after: Duration::from_secs(60),
            presence_timeout: Duration::from_secs(30),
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

    /// For the binary, which can run each SPARQL query in another copy of itself.
    #[doc(hidden)]
    pub fn set_query_worker(&mut self, binary: PathBuf) {
        self.query_worker = Some(binary);
    }

    fn read(&mut self, file: &Path) -> Result<(), String> {
        let text = decode_text(&std::fs::read(file).map_err(|error| error.to_string())?)?;
        for (key, value) in text.parse::<toml::Table>().map_err(|error| error.to_string())? {
            let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            self.parse(&key, &value).map_err(|cause| format!("{key}: {cause}"))?;
        }
        Ok(())
    }

    fn parse(&mut self, key: &str, value: &str) -> Result<(), String> {
        let wanted = |what: &str| format!("expected {what}, not {value:?}");
        let value = value.trim();
        let duration = || {
            humantime::parse_duration(value)
                .map_err(|_| wanted("a time with its unit, such as \"30s\" or \"90d\""))
        };
        let period = || match value {
            "forever" => Ok(Period::Forever),
            _ => duration()
                .map(Period::For)
                .map_err(|_| wanted("\"0\", \"forever\" or a time such as \"90d\"")),
        };
        match key {
            "data" if value.is_empty() => return Err(wanted("a directory")),
            "data" => self.data = value.into(),
            "listen" => {
                let address =
                    value.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
                self.listen =
                    address.ok_or_else(|| wanted("an address and a port, such as \"127.0.0.1:7470\""))?;
            }
            "retention" => self.policy.retention = period()?,
            "horizon" => self.policy.horizon = period()?,
            "resolve" => self.policy.resolve = value.parse().map_err(|_| wanted("true or false"))?,
            "unload_after" => self.unload_after = duration()?,
            "presence_timeout" => self.presence_timeout = duration()?.max(Duration::from_millis(300)),
            "sparql_deadline" => self.sparql_deadline = duration()?,
            "sparql_entries" => self.sparql_entries = value.parse().map_err(|_| wanted("a whole number"))?,
            "sparql_memory" => {
                self.sparql_memory = bytes(value).ok_or_else(|| wanted("a size such as \"512MiB\""))?
            }
            _ => return Err(format!("there is no such setting; there are {}", KEYS.join(", "))),
        }
        Ok(())
    }
}

fn bytes(size: &str) -> Option<u64> {
    let (number, unit) = size.split_at(size.find(|c: char| !c.is_ascii_digit()).unwrap_or(size.len()));
    let power = ["", "KiB", "MiB", "GiB"].iter().position(|known| *known == unit.trim())?;
    number.parse::<u64>().ok()?.checked_mul(1 << (10 * power))
}

/// How long something is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Period {
    For(Duration),
    Forever,
}

impl Period {
    pub const ZERO: Self = Self::For(Duration::ZERO);
    pub const DAY: Self = Self::For(DAY);

    /// Whether the period that began at `start` is over.
    pub fn has_passed(self, start: Time, now: Time) -> bool {
        Self::For(start.age(now)) >= self
    }

    pub fn divided_by(self, parts: u32) -> Self {
        match self {
            Self::For(duration) => Self::For(duration / parts),
            Self::Forever => Self::Forever,
        }
    }
}
