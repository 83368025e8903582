//! `laasie serve`

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use laasie::{Server, Settings};
use tokio::net::TcpListener;
use tracing_subscriber::EnvFilter;

use super::{Failure, say};

pub fn serve(mut settings: Settings) -> Result<(), Failure> {
    let filter = EnvFilter::try_from_env("LAASIE_LOG").unwrap_or_else(|_| "laasie=info".into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .init();

    // On Linux this name still works after an upgrade has replaced the file.
    let this_binary = Some(PathBuf::from("/proc/self/exe")).filter(|link| link.exists());
    settings
        .set_query_worker(this_binary.map_or_else(std::env::current_exe, Ok).map_err(laasie::Error::from)?);
    let address = settings.listen();
    let server = Server::open(settings)?;
    let runtime = tokio::runtime::Runtime::new().map_err(laasie::Error::from)?;
    let outcome = runtime.block_on(async {
        let listener = TcpListener::bind(address).await.map_err(|error| match error.kind() {
            io::ErrorKind::AddrInUse => {
                Failure::new("listen", format!("{address} is in use; choose another with --listen"))
            }
            _ => Failure::new("listen", format!("cannot listen on {address}: {error}")),
        })?;
        let stop = stop_signal().map_err(laasie::Error::from)?;
        say(format_args!("Laasie is listening on http://{}", listener.local_addr().unwrap_or(address)));
        Ok(server.serve(listener, stop).await?)
    });
    // A compaction that is still running has changed nothing yet.
    runtime.shutdown_timeout(Duration::from_millis(200));
    outcome
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { tokio::signal::ctrl_c().await.unwrap_or_default() })
}
