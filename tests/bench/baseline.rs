//! The least that a durable server can do: append frames to a file, fsync, and relay them. It runs no
//! update, keeps no state, and could recover nothing.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::mpsc;

use futures_util::{SinkExt, StreamExt};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Message, Utf8Bytes};

#[derive(Deserialize)]
struct Frame<'a> {
    doc: Option<String>,
    #[serde(borrow, default)]
    updates: Vec<&'a RawValue>,
}

enum Event {
    Join(String, UnboundedSender<String>),
    Updates { document: String, author: UnboundedSender<String>, count: usize, frame: Utf8Bytes },
}

pub async fn serve(directory: &Path) {
    let (listener, (events, waiting)) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), mpsc::channel());
    let log = File::create(directory.join("log")).unwrap();
    std::thread::spawn(move || commit_and_relay(log, &waiting));
    println!("http://{}", listener.local_addr().unwrap());
    loop {
        tokio::spawn(connection(listener.accept().await.unwrap().0, events.clone()));
    }
}

async fn connection(stream: TcpStream, events: mpsc::Sender<Event>) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    let config = WebSocketConfig::default().read_buffer_size(4096);
    let mut socket = tokio_tungstenite::accept_async_with_config(stream, Some(config)).await.ok()?;
    let ((outbox, mut outgoing), mut document, mut frames) = (unbounded_channel(), String::new(), Vec::new());
    loop {
        tokio::select! {
            message = socket.next() => {
                let Message::Text(frame) = message?.ok()? else { continue };
                let Frame { doc, updates } = serde_json::from_str(&frame).ok()?;
                match (doc, updates.len()) {
                    (Some(name), _) => {
                        document.clone_from(&name);
                        events.send(Event::Join(name, outbox.clone())).ok()?;
                    }
                    (None, 0) => outbox.send(r#"{"type":"welcome"}"#.into()).ok()?,
                    (None, count) => {
                        let (document, author) = (document.clone(), outbox.clone());
                        events.send(Event::Updates { document, author, count, frame }).ok()?;
                    }
                }
            }
            _ = outgoing.recv_many(&mut frames, 256) => {
                for frame in frames.drain(..) {
                    socket.feed(frame.into()).await.ok()?;
                }
                socket.flush().await.ok()?;
            }
        }
    }
}

fn commit_and_relay(mut log: File, waiting: &mpsc::Receiver<Event>) {
    let mut readers: HashMap<String, Vec<UnboundedSender<String>>> = HashMap::new();
    while let Ok(first) = waiting.recv() {
        let events: Vec<Event> = [first].into_iter().chain(waiting.try_iter()).collect();
        let frames = events
            .iter()
            .map(|event| if let Event::Updates { frame, .. } = event { frame.as_str() } else { "" });
        log.write_all(frames.collect::<String>().as_bytes()).and_then(|()| log.sync_data()).unwrap();
        for event in events {
            match event {
                Event::Join(document, reader) => {
                    drop(reader.send(r#"{"type":"opened"}"#.into()));
                    readers.entry(document).or_default().push(reader);
                }
                Event::Updates { document, author, count, frame } => {
                    for reader in &readers[&document] {
                        let count = if reader.same_channel(&author) { count } else { 0 };
                        let outcomes = format!(r#"[{{"count":{count},"t":0}}]"#);
                        drop(reader.send(format!(
                            r#"{{"type":"entries","outcomes":{outcomes},"entries":{frame}}}"#
                        )));
                    }
                }
            }
        }
    }
}
