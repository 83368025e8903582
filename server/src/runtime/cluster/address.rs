//! Where the other nodes can reach one that listens on all its addresses, and was not told.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use engine::storage::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, lookup_host};
use tokio::time::timeout;

use crate::storage::postgres::Database;
use crate::system::random_id;

const PATIENCE: Duration = Duration::from_secs(1);
/// Any address beyond this machine's own networks would do. These are set aside for documentation.
const FAR_AWAY: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1)), IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1))];

/// The database may see this machine's own address, that of a NAT which leads back here, or a pooler's.
pub async fn guess(database: &Database, listener: &TcpListener, listening: SocketAddr) -> Result<SocketAddr> {
    let at = |ip| SocketAddr::new(ip, listening.port());
    let loopback = at(Ipv4Addr::LOCALHOST.into());
    let is_usable = |ip: &IpAddr| !ip.is_loopback() && (ip.is_ipv4() || listening.is_ipv6());

    let seen = database.client_address().await?;
    let mut sources = Vec::new();
    for host in database.url.tcp_hosts() {
        sources.extend(
            lookup_host((host, 0)).await.into_iter().flatten().filter_map(|it| source_towards(it.ip())),
        );
    }
    if seen.iter().chain(&sources).all(IpAddr::is_loopback) {
        return Ok(seen.filter(|_| listening.is_ipv6()).map_or(loopback, at));
    }
    if let Some(seen) = seen.filter(is_usable)
        && (sources.contains(&seen) || leads_to(at(seen), listener).await)
    {
        return Ok(at(seen));
    }
    sources.extend(FAR_AWAY.into_iter().filter_map(source_towards));
    Ok(sources.into_iter().find(is_usable).map_or(loopback, at))
}

/// The address that this machine would send from. Nothing is sent.
fn source_towards(destination: IpAddr) -> Option<IpAddr> {
    let any: IpAddr =
        if destination.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect((destination, 9)).ok()?;
    Some(socket.local_addr().ok()?.ip())
}

/// A client that connects meanwhile is turned away, as it would have been a moment earlier.
async fn leads_to(address: SocketAddr, listener: &TcpListener) -> bool {
    let token = random_id();
    let trial = async {
        let mut sent = TcpStream::connect(address).await.ok()?;
        sent.write_all(token.as_bytes()).await.ok()?;
        loop {
            let (mut received, _) = listener.accept().await.ok()?;
            let mut first = vec![0; token.len()];
            drop(timeout(PATIENCE / 4, received.read_exact(&mut first)).await);
            if first == token.as_bytes() {
                return Some(());
            }
        }
    };
    matches!(timeout(PATIENCE, trial).await, Ok(Some(())))
}
