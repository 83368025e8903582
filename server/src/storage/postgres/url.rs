//! The `database_url` setting. It may hold a password, so nothing here ever shows it whole.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::Host;

use super::tls::Trust;

#[derive(Clone)]
pub struct DatabaseUrl {
    pub(super) config: Config,
    pub(super) trust: Trust,
}

impl DatabaseUrl {
    pub fn unusable(&self, cause: impl ToString) -> crate::Error {
        crate::Error::Database { name: self.to_string(), cause: cause.to_string() }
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
        // The driver knows whether to use TLS, and leaves whom to trust to us.
        let (place, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut trust, mut rest) = (Trust::default(), Vec::new());
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match form_urlencoded::parse(parameter.as_bytes()).next() {
                Some((name, file)) if name == "sslrootcert" => trust.roots = Some(file.into_owned()),
                Some((name, mode)) if name == "sslmode" && matches!(&*mode, "verify-ca" | "verify-full") => {
                    (trust.checks_chain, trust.checks_name) = (true, mode == "verify-full");
                    rest.push("sslmode=require");
                }
                _ => rest.push(parameter),
            }
        }
        if trust.roots.as_deref() == Some("system") {
            rest.push("sslmode=require");
        }
        let config = format!("{place}?{}", rest.join("&")).parse::<Config>();
        let mut config = config.map_err(|error| format!("{wanted}: {}", super::describe(&error)))?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(format!("{wanted}, and this has no host; for a socket, add `?host=/its/directory`"));
        }
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("laasie");
        }
        config.keepalives_idle(config.get_keepalives_idle().min(Duration::from_secs(30)));
        Ok(Self { config, trust })
    }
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
