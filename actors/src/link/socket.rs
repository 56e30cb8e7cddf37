//! The TCP socket under TLS. It counts bytes as they are on the wire, and reads far more at a
//! time than the few kilobytes that rustls asks for.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, BufReader, ReadBuf};
use tokio::net::TcpStream;

use crate::statistics::Wire;

/// Bytes for each system call: enough to make its cost small, few enough to stay in cache.
pub(super) const BURST_BYTES: usize = 256 << 10;

pub(super) type Stream = tokio_rustls::TlsStream<Socket>;

pub(super) struct Socket {
    tcp: BufReader<TcpStream>,
    wire: Arc<Wire>,
}

impl Socket {
    pub fn new(tcp: TcpStream) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        Ok(Self {
            tcp: BufReader::with_capacity(BURST_BYTES, tcp),
            wire: Arc::default(),
        })
    }

    /// Moves the socket to the current runtime, and counts its bytes on `wire` from now on.
    pub fn adopt(&mut self, wire: &Arc<Wire>) -> io::Result<()> {
        let duplicate = SockRef::from(self.tcp.get_ref()).try_clone()?;
        *self.tcp.get_mut() = TcpStream::from_std(duplicate.into())?;
        self.wire = Arc::clone(wire);
        Ok(())
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.tcp).poll_read(context, buffer))?;
        let read = buffer.filled().len() - before;
        self.wire.received.fetch_add(read as u64, Ordering::Relaxed);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.tcp).poll_write_vectored(context, slices))?;
        self.wire.sent.fetch_add(written as u64, Ordering::Relaxed);
        Poll::Ready(Ok(written))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(context)
    }
}
