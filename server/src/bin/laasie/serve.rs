//! `laasie serve`

use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use laasie::{Server, Settings};
use tokio::net::TcpListener;
use tracing_subscriber::EnvFilter;

use crate::report::{Failure, say};

/// Tells a server that has replaced itself where it was listening, since that may have been port 0.
const RESUME_ON: &str = "LAASIE_RESUME_ON";

pub fn serve(mut settings: Settings) -> Result<(), Failure> {
    start_logging(settings.logs_json());
    allow_many_sockets();
    // On Linux this name still works after an upgrade has replaced the file.
    let this_binary = Some(PathBuf::from("/proc/self/exe")).filter(|link| link.exists());
    let this_binary = this_binary.map_or_else(std::env::current_exe, Ok)?;
    settings.set_query_worker(this_binary.clone());
    if let Ok(address) = std::env::var(RESUME_ON) {
        settings.set("listen", &address)?;
    }

    // One core is left to the writer and the compactor. On a small machine that also spares a wake-up for each frame.
    let workers = std::thread::available_parallelism().map_or(1, |cores| (cores.get() - 1).max(1));
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(workers).enable_all().build()?;
    let mut address = settings.listen();
    let server = Server::open(settings)?;
    let outcome = runtime.block_on(async {
        let listener = bind(address).await?;
        let stop = stop_signal()?;
        address = listener.local_addr()?;
        say(format_args!("Laasie is listening on http://{address}"));
        Ok::<_, Failure>(server.serve(listener, stop).await)
    });
    // A compaction that is still running has changed nothing yet.
    runtime.shutdown_timeout(Duration::from_millis(200));
    match outcome? {
        #[cfg(unix)]
        Err(laasie::Error::NeedsRestart) => {
            use std::os::unix::process::CommandExt;
            tracing::warn!("the disk takes writes again; restarting");
            let mut arguments = std::env::args_os();
            let mut again = std::process::Command::new(this_binary);
            again
                .arg0(arguments.next().unwrap_or_default())
                .args(arguments)
                .env(RESUME_ON, address.to_string());
            Err(again.exec().into())
        }
        outcome => Ok(outcome?),
    }
}

async fn bind(address: SocketAddr) -> Result<TcpListener, Failure> {
    let socket =
        if address.is_ipv4() { tokio::net::TcpSocket::new_v4() } else { tokio::net::TcpSocket::new_v6() };
    let listener = socket.and_then(|socket| {
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        // Room for a crowd that reconnects at once.
        socket.listen(4096)
    });
    listener.map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => {
            Failure::new("listen", format!("{address} is in use; choose another with --listen"))
        }
        _ => Failure::new("listen", format!("cannot listen on {address}: {error}")),
    })
}

fn start_logging(as_json: bool) {
    let filter = EnvFilter::try_from_env("LAASIE_LOG").unwrap_or_else(|_| "laasie=info".into());
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    if as_json {
        logs.json().flatten_event(true).init()
    } else {
        logs.with_ansi(io::stderr().is_terminal()).init()
    }
}

fn allow_many_sockets() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let maximum = getrlimit(Resource::Nofile).maximum;
        let raise = |current| setrlimit(Resource::Nofile, Rlimit { current, maximum });
        // macOS has no maximum, and may refuse more than its `OPEN_MAX`. Failing both, the usual limit stays.
        let _ = raise(maximum).or_else(|_| raise(Some(10_240)));
    }
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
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
