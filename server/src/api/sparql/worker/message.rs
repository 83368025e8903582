//! What the server and a worker send each other: two lengths, a head in JSON, and a body.

use std::io::{self, Read, Write};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// An empty one asks the worker to cancel what it is doing, and has no answer of its own.
#[derive(Default)]
pub struct Message {
    pub head: Vec<u8>,
    pub body: Vec<u8>,
}

type Lengths = [[u8; 8]; 2];

impl Message {
    pub fn is_cancellation(&self) -> bool {
        self.head.is_empty()
    }

    fn lengths(&self) -> Lengths {
        [&self.head, &self.body].map(|part| (part.len() as u64).to_le_bytes())
    }

    fn with_lengths(lengths: Lengths) -> Self {
        let [head, body] = lengths.map(|length| vec![0; u64::from_le_bytes(length) as usize]);
        Self { head, body }
    }

    pub async fn send(&self, output: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        for part in [self.lengths().as_flattened(), &self.head, &self.body] {
            output.write_all(part).await?;
        }
        output.flush().await
    }

    pub async fn receive(input: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let mut lengths = Lengths::default();
        input.read_exact(lengths.as_flattened_mut()).await?;
        let mut message = Self::with_lengths(lengths);
        input.read_exact(&mut message.head).await?;
        input.read_exact(&mut message.body).await?;
        Ok(message)
    }

    pub fn write(&self, output: &mut impl Write) -> io::Result<()> {
        for part in [self.lengths().as_flattened(), &self.head, &self.body] {
            output.write_all(part)?;
        }
        output.flush()
    }

    pub fn read(input: &mut impl Read) -> io::Result<Self> {
        let mut lengths = Lengths::default();
        input.read_exact(lengths.as_flattened_mut())?;
        let mut message = Self::with_lengths(lengths);
        input.read_exact(&mut message.head)?;
        input.read_exact(&mut message.body)?;
        Ok(message)
    }
}
