//! Writers that go as fast as they are confirmed, or at a set rate.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use tokio::time::{Instant, sleep_until};

use crate::a_move;
use crate::client::{Client, Place};

pub struct Load {
    pub documents: Vec<String>,
    pub writers_each: usize,
    pub updates_per_frame: usize,
    pub frames_in_flight: usize,
    pub seconds: f64,
}

pub struct Outcome {
    pub confirmed: u64,
    pub seconds: f64,
    /// From sending each frame until its confirmation.
    pub delays: Delays,
}

pub struct Delays(Vec<Duration>);

impl Delays {
    pub fn milliseconds(&self, percentile: usize) -> f64 {
        self.0[(self.0.len() * percentile / 100).min(self.0.len() - 1)].as_secs_f64() * 1e3
    }
}

impl FromIterator<Duration> for Delays {
    fn from_iter<I: IntoIterator<Item = Duration>>(delays: I) -> Self {
        let mut delays = Vec::from_iter(delays);
        delays.sort_unstable();
        Self(delays)
    }
}

impl Load {
    pub async fn run(&self, address: &str) -> Outcome {
        self.run_at(None, address).await
    }

    /// The `rate` is in updates a second, of all the writers together.
    pub async fn run_at(&self, rate: Option<f64>, address: &str) -> Outcome {
        let mut clients = Vec::new();
        for document in &self.documents {
            for _ in 0..self.writers_each {
                let replica: String = std::iter::repeat_with(fastrand::alphanumeric).take(16).collect();
                clients.push(Client::open(address, Place::new(document, replica)).await);
            }
        }
        let (started, shape) = (Instant::now(), (self.updates_per_frame, self.frames_in_flight));
        let end = started + Duration::from_secs_f64(self.seconds);
        let count = clients.len() as u32;
        let between_frames = rate.map(|rate| Duration::from_secs_f64(self.updates_per_frame as f64 / rate));
        let writers = (0..).zip(clients).map(|(n, client)| match between_frames {
            None => tokio::spawn(write(client, n.into(), shape, end)),
            Some(gap) => tokio::spawn(write_steadily(client, shape.0, started + n * gap..end, count * gap)),
        });
        let written: Vec<_> = join_all(writers).await.into_iter().map(Result::unwrap).collect();
        Outcome {
            confirmed: written.iter().map(|(client, _)| client.settled).sum(),
            seconds: started.elapsed().as_secs_f64(),
            delays: written.into_iter().flat_map(|(_, delays)| delays).collect(),
        }
    }
}

/// Moves 100 shapes about.
async fn write(
    mut client: Client,
    seed: u64,
    (per_frame, in_flight): (usize, usize),
    end: Instant,
) -> (Client, Vec<Duration>) {
    let (mut rng, mut waiting, mut delays) = (Rng::with_seed(seed), VecDeque::new(), Vec::new());
    loop {
        while waiting.len() < in_flight && Instant::now() < end {
            let (frame, sent): (Vec<_>, _) =
                ((0..per_frame).map(|_| a_move(&mut rng, 100)).collect(), Instant::now());
            client.send(&frame).await;
            waiting.push_back((client.sent, sent));
        }
        let Some((last, sent)) = waiting.pop_front() else { return (client, delays) };
        while client.settled < last {
            client.receive().await;
        }
        delays.push(sent.elapsed());
    }
}

/// A frame's delay counts from when it was due, even if the one before it has held it up.
async fn write_steadily(
    mut client: Client,
    per_frame: usize,
    during: Range<Instant>,
    period: Duration,
) -> (Client, Vec<Duration>) {
    let mut rng = Rng::new();
    let mut delays = Vec::new();
    for due in (0..).map(|n| during.start + n * period).take_while(|due| during.contains(due)) {
        sleep_until(due).await;
        client.send(&(0..per_frame).map(|_| a_move(&mut rng, 100)).collect::<Vec<_>>()).await;
        while client.settled < client.sent {
            client.receive().await;
        }
        delays.push(due.elapsed());
    }
    (client, delays)
}
