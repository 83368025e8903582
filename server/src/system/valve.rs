//! Connections whose reading can be stopped part of the way through a message. A websocket library
//! gathers each message whole, and shows nobody how much it is holding.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::task::{Context, Poll, ready};

use axum::extract::connect_info::Connected;
use axum::serve::{IncomingStream, Listener};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

/// One connection's. It starts wide open.
#[derive(Clone)]
pub struct Valve(Arc<State>);

struct State {
    bytes_left: AtomicI64,
    discards: AtomicBool,
}

impl Valve {
    /// Lets about this many more bytes through. After that a read is pending, and wakes nobody, so whoever
    /// polls it must ask [`Valve::is_shut`].
    pub fn allow(&self, bytes: usize) {
        self.0.bytes_left.store(bytes as i64, Relaxed);
    }

    pub fn allow_more(&self, bytes: usize) {
        self.0.bytes_left.fetch_add(bytes as i64, Relaxed);
    }

    pub fn left(&self) -> usize {
        self.0.bytes_left.load(Relaxed).max(0) as usize
    }

    pub fn is_shut(&self) -> bool {
        self.left() == 0
    }

    /// From now on a read throws away what comes. Closing with that unread would reset the connection,
    /// and the other end might never see why.
    pub fn discard(&self) {
        self.0.discards.store(true, Relaxed);
    }
}

pub struct Valves(pub TcpListener);

pub struct Valved {
    stream: TcpStream,
    valve: Valve,
}

impl Listener for Valves {
    type Io = Valved;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Valved, SocketAddr) {
        let (stream, address) = Listener::accept(&mut self.0).await;
        drop(stream.set_nodelay(true));
        let state = State { bytes_left: i64::MAX.into(), discards: false.into() };
        (Valved { stream, valve: Valve(state.into()) }, address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }
}

impl Connected<IncomingStream<'_, Valves>> for Valve {
    fn connect_info(connection: IncomingStream<'_, Valves>) -> Self {
        connection.io().valve.clone()
    }
}

impl AsyncRead for Valved {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let discards = self.valve.0.discards.load(Relaxed);
        let before = buffer.filled().len();
        while discards || !self.valve.is_shut() {
            ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
            let read = buffer.filled().len() - before;
            if !discards || read == 0 {
                self.valve.0.bytes_left.fetch_sub(read as i64, Relaxed);
                return Poll::Ready(Ok(()));
            }
            buffer.set_filled(before);
        }
        Poll::Pending
    }
}

impl AsyncWrite for Valved {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[io::IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
