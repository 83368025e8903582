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

/// The driver knows these, and does not read their variables.
const DRIVER_PARAMETERS: [(&str, &str); 2] =
    [("channel_binding", "PGCHANNELBINDING"), ("sslnegotiation", "PGSSLNEGOTIATION")];

#[derive(Clone)]
pub struct DatabaseUrl {
    pub(super) config: Config,
    pub(super) tls: Tls,
}

impl DatabaseUrl {
    /// The names or addresses that it leads to, but for any Unix socket.
    pub fn tcp_hosts(&self) -> Vec<String> {
        tcp_hosts(&self.config)
    }

    pub fn unusable(&self, cause: impl ToString) -> crate::error::Error {
        crate::error::Error::Database { name: self.to_string(), cause: cause.to_string() }
    }
}

impl FromStr for DatabaseUrl {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        let wanted = "expected a URL such as \"postgres://user:password@host/database\"";
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err(wanted.into());
        }
        // The rest of such a password would be taken for the host, and shown.
        if url.matches('@').count() > 1 {
            return Err(format!("{wanted}, with any other @ written as %40"));
        }
        let (place, query) = url.split_once('?').unwrap_or((url, ""));
        let mut for_tls = BTreeMap::new();
        let mut rest = Vec::new();
        for (name, variable) in DRIVER_PARAMETERS {
            // One in the URL comes later, and wins.
            rest.extend(
                std::env::var(variable).ok().filter(|it| !it.is_empty()).map(|it| format!("{name}={it}")),
            );
        }
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let (name, value) = match parameter {
                "ssl=true" => ("sslmode", "require"),
                _ => parameter.split_once('=').unwrap_or_default(),
            };
            match tls::PARAMETERS.into_iter().find(|(known, _)| *known == name) {
                Some((name, _)) => {
                    drop(for_tls.insert(name, percent_decode_str(value).decode_utf8_lossy().into()))
                }
                None => rest.push(parameter.to_owned()),
            }
        }
        let config = format!("{place}?{}", rest.join("&")).parse::<Config>();
        let mut config = config.map_err(|error| format!("{wanted}: {}", describe(&error)))?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(format!("{wanted}, and this has no host; for a socket, add `?host=/its/directory`"));
        }
        // The driver does TLS only with a host that has a name.
        if config.get_hosts().is_empty() {
            for address in config.get_hostaddrs().to_vec() {
                config.host(address.to_string());
            }
        }
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("laasie");
        }
        config.keepalives_idle(config.get_keepalives_idle().min(Duration::from_secs(30)));
        let tls = Tls::new(for_tls, tcp_hosts(&config).is_empty())?;
        Ok(Self { config, tls })
    }
}

fn tcp_hosts(config: &Config) -> Vec<String> {
    if !config.get_hostaddrs().is_empty() {
        return config.get_hostaddrs().iter().map(ToString::to_string).collect();
    }
    let names = config.get_hosts().iter().filter_map(|host| match host {
        Host::Tcp(name) => Some(name.clone()),
        #[cfg(unix)]
        Host::Unix(_) => None,
    });
    names.collect()
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.config.get_dbname().or(self.config.get_user()).unwrap_or_default())?;
        match self.config.get_hosts().first() {
            Some(Host::Tcp(host)) => {
                write!(f, " at {host}:{}", self.config.get_ports().first().unwrap_or(&5432))
            }
            #[cfg(unix)]
            Some(Host::Unix(directory)) => write!(f, " at {}", directory.display()),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
