//! A connection on which a test writes and reads exact bytes.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::soon;

/// Either end of a connection.
pub struct Raw {
    /// The socket itself.
    pub socket: TcpStream,
    unread: Vec<u8>,
}

impl Raw {
    /// Wraps `socket`.
    pub fn new(socket: TcpStream) -> Self {
        socket.set_nodelay(true).unwrap();
        Self { socket, unread: Vec::new() }
    }

    /// Connects and writes `text`.
    pub async fn send_to(address: SocketAddr, text: impl AsRef<[u8]>) -> Self {
        let mut raw = Self::new(TcpStream::connect(address).await.unwrap());
        raw.write(text).await;
        raw
    }

    /// Writes all of `text`.
    pub async fn write(&mut self, text: impl AsRef<[u8]>) {
        self.socket.write_all(text.as_ref()).await.unwrap();
    }

    /// Reads up to and including `end`. Each byte reads as the character of that number.
    pub async fn until(&mut self, end: &str) -> String {
        loop {
            if let Some(at) = self.unread.windows(end.len()).position(|window| window == end.as_bytes()) {
                return self.unread.drain(..at + end.len()).map(char::from).collect();
            }
            let read = soon(&format!("{end:?}"), self.socket.read_buf(&mut self.unread)).await;
            let seen = String::from_utf8_lossy(&self.unread);
            assert!(
                matches!(read, Ok(1..)),
                "the connection ended ({read:?}) before {end:?}, after {seen:?}"
            );
        }
    }

    /// Reads the head of a request or response.
    pub async fn head(&mut self) -> String {
        self.until("\r\n\r\n").await
    }

    /// Reads until the other end closes; an error if it resets instead.
    pub async fn rest(&mut self) -> io::Result<String> {
        soon("the connection to close", self.socket.read_to_end(&mut self.unread)).await?;
        Ok(self.unread.drain(..).map(char::from).collect())
    }
}
