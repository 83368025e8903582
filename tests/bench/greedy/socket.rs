//! The greedy user's connections. They go on until the server ends them, and take no notice of refusals.

use futures_util::stream::SplitSink;
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value as Json, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async_with_config};

#[derive(Clone)]
pub struct Target {
    pub address: String,
    pub token: String,
    /// The same user's, for a role that may not see everything.
    pub masked_token: String,
    /// A document that this user may only read.
    pub room: &'static str,
}

pub struct Socket {
    sink: SplitSink<WebSocketStream<MaybeTlsStream<TcpStream>>, Message>,
    /// How many frames have come.
    heard: watch::Receiver<u64>,
    sent: Vec<u64>,
}

impl Target {
    pub fn masked(&self) -> Self {
        Self { token: self.masked_token.clone(), ..self.clone() }
    }

    /// Unless it `reads`, it leaves all that it is sent unread.
    pub async fn socket(&self, reads: bool) -> Option<Socket> {
        let config =
            WebSocketConfig::default().read_buffer_size(4096).max_message_size(None).max_frame_size(None);
        let url = format!("ws://{}/v1/ws", self.address);
        let (sink, mut stream) = connect_async_with_config(url, Some(config), true).await.ok()?.0.split();
        let (count, heard) = watch::channel(0);
        if reads {
            tokio::spawn(async move {
                while let Some(Ok(_)) = stream.next().await {
                    count.send_modify(|count| *count += 1);
                }
            });
        }
        let mut socket = Socket { sink, heard, sent: Vec::new() };
        socket.send(json!({"type": "hello", "version": 1, "token": self.token})).await?;
        Some(socket)
    }

    /// A socket that has sent most of a frame of the largest size.
    pub async fn half_sent_frame(&self) -> Option<TcpStream> {
        let mut stream = TcpStream::connect(&self.address).await.ok()?;
        let upgrade = "GET /v1/ws HTTP/1.1\r\nHost: localhost\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\
                       Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
        stream.write_all(upgrade.as_bytes()).await.ok()?;
        stream.read(&mut [0; 1024]).await.ok().filter(|&bytes| bytes > 0)?;
        // A final text frame, with a length in eight bytes and a mask of zeros.
        let header = |length: usize| [&[0x81, 0xFF][..], &(length as u64).to_be_bytes(), &[0; 4]].concat();
        let hello = json!({"type": "hello", "version": 1, "token": self.token}).to_string();
        stream.write_all(&[header(hello.len()), hello.into(), header(16 << 20)].concat()).await.ok()?;
        for _ in 0..255 {
            stream.write_all(&[b' '; 64 << 10]).await.ok()?;
        }
        Some(stream)
    }

    /// Sends a request on a connection of its own, and leaves the answer to be read.
    pub async fn begin(&self, method: &str, path: &str, body: &[u8]) -> Option<TcpStream> {
        let mut stream = TcpStream::connect(&self.address).await.ok()?;
        let head = format!(
            "{method} /v1/docs/{path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {}\r\n\
             Connection: close\r\nContent-Length: {}\r\n\r\n",
            self.token,
            body.len()
        );
        stream.write_all(head.as_bytes()).await.ok()?;
        stream.write_all(body).await.ok()?;
        Some(stream)
    }

    pub async fn request(&self, method: &str, path: &str, body: &[u8]) -> Option<u64> {
        tokio::io::copy(&mut self.begin(method, path, body).await?, &mut tokio::io::sink()).await.ok()
    }

    pub async fn post(&self, document: &str, update: &str) -> Option<u64> {
        self.request("POST", &format!("{document}/updates"), update.as_bytes()).await
    }
}

impl Socket {
    pub async fn send(&mut self, frame: Json) -> Option<()> {
        self.sink.send(frame.to_string().into()).await.ok()
    }

    /// Sends a frame, and waits for another to come.
    pub async fn ask(&mut self, frame: Json) -> Option<()> {
        self.heard.mark_unchanged();
        self.send(frame).await?;
        self.heard.changed().await.ok()
    }

    /// With a new replica. Gives the channel.
    pub async fn open(&mut self, document: &str) -> Option<usize> {
        let channel = self.sent.len();
        self.sent.push(0);
        let replica = fastrand::u64(..).to_string();
        self.send(json!({"type": "open", "channel": channel, "doc": document, "replica": replica})).await?;
        Some(channel)
    }

    pub async fn view(&mut self, document: &str, view: &str) -> Option<()> {
        self.sent.push(0);
        self.send(json!({"type": "view", "channel": self.sent.len() - 1, "doc": document, "view": view}))
            .await
    }

    pub async fn close(&mut self, channel: usize) -> Option<()> {
        self.send(json!({"type": "close", "channel": channel})).await
    }

    /// `updates` is JSON for so many, with commas between them.
    pub async fn update(&mut self, channel: usize, count: u64, updates: &str) -> Option<()> {
        let settled = self.sent[channel];
        self.sent[channel] += count;
        let frame = format!(
            r#"{{"type":"updates","channel":{channel},"settled":{settled},"seq":{},"updates":[{updates}]}}"#,
            settled + 1
        );
        self.sink.send(frame.into()).await.ok()
    }
}
