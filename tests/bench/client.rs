//! The least that can speak the protocol: it sends trees and counts confirmations.

use futures_util::{SinkExt, StreamExt};
use serde::Deserialize;
use serde_json::json;
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async_with_config};

pub struct Client {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    pub sent: u64,
    pub settled: u64,
    pub t: u64,
}

#[derive(Deserialize)]
struct Frame {
    r#type: String,
    t: Option<u64>,
    #[serde(default)]
    outcomes: Vec<Outcome>,
}

#[derive(Deserialize)]
struct Outcome {
    count: u64,
    t: Option<u64>,
}

impl Client {
    pub async fn open(address: &str, document: &str, replica: &str) -> Self {
        let config = WebSocketConfig::default().read_buffer_size(4096);
        let (socket, _) =
            connect_async_with_config(format!("ws://{address}/v1/ws"), Some(config), true).await.unwrap();
        let mut client = Self { socket, sent: 0, settled: 0, t: 0 };
        for frame in [
            json!({"type": "hello", "version": 1}),
            json!({"type": "open", "channel": 1, "doc": document, "replica": replica}),
        ] {
            client.socket.send(frame.to_string().into()).await.unwrap();
            client.receive().await;
        }
        client
    }

    pub async fn send(&mut self, trees: &[String]) {
        let (t, settled, seq, updates) = (self.t, self.settled, self.sent + 1, trees.join(","));
        let frame = format!(
            r#"{{"type":"updates","channel":1,"t":{t},"settled":{settled},"seq":{seq},"updates":[{updates}]}}"#
        );
        self.sent += trees.len() as u64;
        self.socket.send(frame.into()).await.unwrap();
    }

    pub async fn receive(&mut self) {
        let json = loop {
            if let Message::Text(json) = self.socket.next().await.unwrap().unwrap() {
                break json;
            }
        };
        let frame: Frame = serde_json::from_str(&json).unwrap();
        assert!(
            frame.r#type != "closed"
                && frame.r#type != "error"
                && frame.outcomes.iter().all(|o| o.t.is_some()),
            "{json}"
        );
        self.t = frame.t.unwrap_or(self.t);
        self.settled += frame.outcomes.iter().map(|outcome| outcome.count).sum::<u64>();
    }

    pub async fn synced(&mut self) {
        while self.settled < self.sent {
            self.receive().await;
        }
    }
}
