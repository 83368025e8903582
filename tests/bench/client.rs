//! The least that can speak the protocol: it sends trees, and counts entries and confirmations.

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
    pub place: Place,
    /// Of the frame that opened the document.
    pub catch_up_bytes: usize,
}

/// What a replica keeps while it is away.
#[derive(Clone)]
pub struct Place {
    document: String,
    replica: String,
    epoch: Option<String>,
    pub t: u64,
}

impl Place {
    pub fn new(document: impl ToString, replica: impl ToString) -> Self {
        Self { document: document.to_string(), replica: replica.to_string(), epoch: None, t: 0 }
    }
}

/// A frame's body comes last, and is not read.
#[derive(Deserialize)]
struct Frame {
    r#type: String,
    t: Option<u64>,
    epoch: Option<String>,
    #[serde(default)]
    outcomes: Vec<Outcome>,
}

#[derive(Deserialize)]
struct Outcome {
    count: u64,
    t: Option<u64>,
}

impl Client {
    pub async fn open(address: &str, place: Place) -> Self {
        Self::open_as(address, place, None).await
    }

    pub async fn open_as(address: &str, place: Place, token: Option<&str>) -> Self {
        let config = WebSocketConfig::default().read_buffer_size(8192);
        let (socket, _) =
            connect_async_with_config(format!("ws://{address}/v1/ws"), Some(config), true).await.unwrap();
        let Place { document, replica, epoch, t } = &place;
        let hello = json!({"type": "hello", "version": 1, "deflate": true, "token": token});
        let open = json!({"type": "open", "channel": 1, "doc": document, "replica": replica, "epoch": epoch, "t": t});
        let mut client = Self { socket, sent: 0, settled: 0, place, catch_up_bytes: 0 };
        client.socket.feed(hello.to_string().into()).await.unwrap();
        client.socket.send(open.to_string().into()).await.unwrap();
        client.receive().await;
        client.catch_up_bytes = client.receive().await;
        client
    }

    pub async fn send(&mut self, trees: &[String]) {
        let (t, settled, seq, updates) = (self.place.t, self.settled, self.sent + 1, trees.join(","));
        let frame = format!(
            r#"{{"type":"updates","channel":1,"t":{t},"settled":{settled},"seq":{seq},"updates":[{updates}]}}"#
        );
        self.sent += trees.len() as u64;
        self.socket.send(frame.into()).await.unwrap();
    }

    /// Follows a view of its document too. It does not wait for the value.
    pub async fn view(&mut self, expression: &str) {
        let frame = json!({"type": "view", "channel": 2, "doc": self.place.document, "view": expression});
        self.socket.send(frame.to_string().into()).await.unwrap();
    }

    /// Returns the frame's bytes on the wire. It is safe to cancel.
    pub async fn receive(&mut self) -> usize {
        loop {
            match self.socket.next().await.unwrap().unwrap() {
                Message::Text(json) => return (self.take(&json), json.len()).1,
                Message::Binary(deflated) => {
                    let start = std::io::Read::take(flate2::read::ZlibDecoder::new(&*deflated), 512);
                    return (self.take(&std::io::read_to_string(start).unwrap()), deflated.len()).1;
                }
                _ => {}
            }
        }
    }

    fn take(&mut self, json: &str) {
        let body = [r#","entries":"#, r#","snapshot":"#, r#","replay":"#, r#","change":"#]
            .iter()
            .find_map(|field| json.find(field));
        let frame: Frame =
            serde_json::from_str(&body.map_or(json.into(), |at| format!("{}}}", &json[..at]))).unwrap();
        let is_good =
            !matches!(&*frame.r#type, "closed" | "error") && frame.outcomes.iter().all(|it| it.t.is_some());
        assert!(is_good, "{json}");
        if frame.r#type == "value" {
            return assert!(!json.contains(r#""error":"#), "{json}");
        }
        self.place.t = frame.t.unwrap_or(self.place.t);
        self.place.epoch = frame.epoch.or(self.place.epoch.take());
        self.settled += frame.outcomes.iter().map(|outcome| outcome.count).sum::<u64>();
    }

    pub async fn synced(&mut self) {
        while self.settled < self.sent {
            self.receive().await;
        }
    }
}
