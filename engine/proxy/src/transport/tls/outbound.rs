//! Gathers what is written into records as long as they may be, and seals them where they lie.
//! Plaintext is copied once, into the block that the kernel sends from.

use std::time::Duration;

use ringway_runtime::{BufMut, Socket, now};
use ringway_tls::{Error, Records};

use crate::transport::limits::RecordBytes;

/// Sealed records go to the socket once there are this many bytes of them, so that its
/// back-pressure sees them.
const HAND_OVER_BYTES: usize = 32 << 10;
/// After a pause this long, this many bytes go in records of `tune.ssl.maxrecord`.
const PAUSE: Duration = Duration::from_secs(1);
const FIRST_BYTES: u16 = 32 << 10;
/// Room for a record's prefix or its suffix.
const ROOM: [u8; 17] = [0; 17];

pub(super) struct Outbound {
    /// Sealed records, and then perhaps an open one. `None` between turns.
    block: Option<BufMut>,
    /// Where the open record starts, and where its plaintext must end.
    open: Option<(usize, usize)>,
    sizes: RecordBytes,
    first_bytes_left: u16,
}

impl Outbound {
    pub fn new(sizes: RecordBytes) -> Self {
        Self { block: None, open: None, sizes, first_bytes_left: FIRST_BYTES }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.block.is_none()
    }

    #[inline]
    pub fn write(
        &mut self,
        records: &mut Records,
        socket: &Socket,
        mut bytes: &[u8],
    ) -> Result<(), Error> {
        while !bytes.is_empty() {
            let (_, limit) = match self.open {
                Some(open) => open,
                None => self.open_record(records, socket, bytes.len())?,
            };
            let Some(block) = &mut self.block else { break };
            let count = bytes.len().min(limit - block.len());
            if block.spare() < count + records.suffix_len() {
                let mut larger = BufMut::with_capacity(BufMut::POOLED_BYTES);
                larger.extend(block);
                *block = larger;
            }
            bytes = &bytes[block.extend(&bytes[..count])..];
            if block.len() == limit {
                self.seal(records)?;
                if limit >= HAND_OVER_BYTES {
                    self.hand_over(socket);
                }
            }
        }
        Ok(())
    }

    /// Seals the open record, and gives the socket all that is here.
    #[inline]
    pub fn flush(&mut self, records: &mut Records, socket: &Socket) -> Result<(), Error> {
        self.seal(records)?;
        self.hand_over(socket);
        Ok(())
    }

    /// A record starts within [`HAND_OVER_BYTES`], so a large block has room for all of it.
    #[inline]
    fn open_record(
        &mut self,
        records: &mut Records,
        socket: &Socket,
        len: usize,
    ) -> Result<(usize, usize), Error> {
        if let Some(preface) = records.preface()? {
            self.hand_over(socket);
            socket.write(&preface);
        }
        let (prefix_len, record_bytes) = (records.prefix_len(), self.record_bytes(socket));
        if self.block.as_ref().is_some_and(|block| block.spare() < prefix_len) {
            self.hand_over(socket);
        }
        let wanted = (prefix_len + len + records.suffix_len()).min(BufMut::POOLED_BYTES);
        let block = self.block.get_or_insert_with(|| BufMut::with_capacity(wanted));
        let start = block.len();
        block.extend(&ROOM[..prefix_len]);
        Ok(*self.open.insert((start, block.len() + record_bytes)))
    }

    #[inline]
    fn record_bytes(&mut self, socket: &Socket) -> usize {
        let RecordBytes { first, later } = self.sizes;
        if first == later {
            return later.into();
        }
        if self.is_empty() && socket.is_flushed() && now().since(socket.sent_at()) >= PAUSE {
            self.first_bytes_left = FIRST_BYTES;
        }
        if self.first_bytes_left > 0 { first.into() } else { later.into() }
    }

    #[inline]
    fn seal(&mut self, records: &mut Records) -> Result<(), Error> {
        let Some(((start, _), block)) = self.open.take().zip(self.block.as_mut()) else {
            return Ok(());
        };
        block.extend(&ROOM[..records.suffix_len()]);
        self.first_bytes_left = self.first_bytes_left.saturating_sub((block.len() - start) as u16);
        // Plaintext that could not be sealed must never reach the socket.
        records.seal(&mut block[start..]).inspect_err(|_| self.block = None)
    }

    #[inline]
    fn hand_over(&mut self, socket: &Socket) {
        if let Some(block) = self.block.take() {
            socket.send(block.freeze());
        }
    }
}
