//! The `database_url` setting. It may hold a password, so nothing here ever shows it whole.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::Host;

use super::connection::describe;
use super::tls::{self, Tls};
use crate::error::Error;

const WANTED: &str = "expected a URL such as \"postgres://user:password@host/database\"";

/// The driver knows these, and does not read their variables.
const DRIVER_PARAMETERS: [(&str, &str); 2] =
    [("channel_binding", "PGCHANNELBINDING"), ("sslnegotiation", "PGSSLNEGOTIATION")];

#[derive(Clone)]
pub struct DatabaseUrl {
    database: String,
    /// There is at least one.
    pub(super) endpoints: Vec<Endpoint>,
    pub(super) tls: Tls,
}

/// One of a URL's hosts.
#[derive(Clone)]
pub struct Endpoint {
    pub config: Config,
    /// Its name or its address, unless it is a Unix socket.
    pub tcp_host: Option<String>,
    pub shown_as: String,
}

impl DatabaseUrl {
    pub fn tcp_hosts(&self) -> impl Iterator<Item = &str> {
        self.endpoints.iter().filter_map(|endpoint| endpoint.tcp_host.as_deref())
    }

    pub fn unusable(&self, cause: impl ToString) -> Error {
        Error::Database { name: self.to_string(), cause: cause.to_string() }
    }
}

impl FromStr for DatabaseUrl {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        let url = url.strip_prefix("postgres://").or(url.strip_prefix("postgresql://")).ok_or(WANTED)?;
        // The rest of such a password would be taken for the host, and shown.
        if url.matches('@').count() > 1 {
            return Err(format!("{WANTED}, with any other @ written as %40"));
        }
        let (credentials, rest) = url.split_at(url.find('@').map_or(0, |at| at + 1));
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, path) = place.split_at(place.find('/').unwrap_or(place.len()));
        let Parameters { of_hosts, of_tls, others } = Parameters::of(query);
        let parse =
            |url: String| url.parse::<Config>().map_err(|error| format!("{WANTED}: {}", describe(&error)));

        let mut common = parse(format!("postgres://{credentials}{path}?{}", others.join("&")))?;
        add_defaults(&mut common);
        let endpoints = endpoints(&parse(format!("postgres://{hosts}?{}", of_hosts.join("&")))?, &common)?;
        Ok(Self {
            database: common.get_dbname().or(common.get_user()).unwrap_or_default().into(),
            tls: Tls::new(of_tls, endpoints.iter().all(|endpoint| endpoint.tcp_host.is_none()))?,
            endpoints,
        })
    }
}

#[derive(Default)]
struct Parameters {
    of_hosts: Vec<String>,
    of_tls: BTreeMap<&'static str, String>,
    others: Vec<String>,
}

impl Parameters {
    fn of(query: &str) -> Self {
        let mut parameters = Self::default();
        for (name, variable) in DRIVER_PARAMETERS {
            // One in the URL comes later, and wins.
            if let Some(value) = std::env::var(variable).ok().filter(|value| !value.is_empty()) {
                parameters.others.push(format!("{name}={value}"));
            }
        }
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let (name, value) = match parameter {
                "ssl=true" => ("sslmode", "require"),
                _ => parameter.split_once('=').unwrap_or_default(),
            };
            if let Some((name, _)) = tls::PARAMETERS.into_iter().find(|(known, _)| *known == name) {
                parameters.of_tls.insert(name, percent_decode_str(value).decode_utf8_lossy().into());
            } else if matches!(name, "host" | "hostaddr" | "port") {
                parameters.of_hosts.push(parameter.into());
            } else {
                parameters.others.push(parameter.into());
            }
        }
        parameters
    }
}

fn add_defaults(config: &mut Config) {
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("laasie");
    }
    // It holds for each of a name's addresses, so that one which is silent leaves time for another.
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(Duration::from_millis(3500));
    }
    config.keepalives_idle(config.get_keepalives_idle().min(Duration::from_secs(30)));
}

/// The driver would go through the hosts itself, but would wait for ever on one that is silent.
fn endpoints(listed: &Config, common: &Config) -> Result<Vec<Endpoint>, String> {
    let addresses = listed.get_hostaddrs();
    let ports = listed.get_ports();
    // The driver does TLS only with a host that has a name.
    let hosts = match listed.get_hosts() {
        [] => addresses.iter().map(|address| Host::Tcp(address.to_string())).collect(),
        hosts => hosts.to_vec(),
    };
    if hosts.is_empty() {
        return Err(format!("{WANTED}, and this has no host; for a socket, add `?host=/its/directory`"));
    }
    if !addresses.is_empty() && addresses.len() != hosts.len() {
        return Err(format!("{WANTED}, with one `hostaddr` for each host"));
    }

    let endpoint = |(index, host): (usize, &Host)| {
        let port = if ports.len() == hosts.len() { ports[index] } else { *ports.last().unwrap_or(&5432) };
        let mut config = common.clone();
        config.port(port);
        let (mut tcp_host, shown_as) = match host {
            Host::Tcp(name) => {
                config.host(name);
                (Some(name.clone()), format!("{name}:{port}"))
            }
            #[cfg(unix)]
            Host::Unix(directory) => {
                config.host_path(directory);
                (None, directory.display().to_string())
            }
        };
        if let Some(address) = addresses.get(index) {
            config.hostaddr(*address);
            tcp_host = Some(address.to_string());
        }
        Endpoint { config, tcp_host, shown_as }
    };
    Ok(hosts.iter().enumerate().map(endpoint).collect())
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places: Vec<&str> = self.endpoints.iter().map(|endpoint| &*endpoint.shown_as).collect();
        write!(f, "{:?} at {}", self.database, places.join(" or "))
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
