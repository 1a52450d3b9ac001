//! Opens the records that arrive, in the buffers that the kernel filled.

use ringway_protocols::tls::HEADER_BYTES;
use ringway_runtime::{Buf, BufMut, BufQueue, Errno};
use ringway_tls::{Error, Opened, Records};

#[derive(Default)]
pub(super) struct Inbound {
    pub plaintext: BufQueue,
    /// The start of a record. It is put together only once all of it is here, so a peer that
    /// announces a long one and stalls holds no more memory than it has sent.
    partial: BufQueue,
    /// How the stream ended, behind the plaintext.
    pub end: Option<Result<(), Errno>>,
    pub got_close_notify: bool,
}

impl Inbound {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.plaintext.is_empty() && self.partial.is_empty()
    }

    pub fn is_inside_record(&self) -> bool {
        !self.partial.is_empty()
    }

    #[inline]
    pub fn take_in(&mut self, records: &mut Records, buf: Buf) -> Result<(), Error> {
        if self.partial.is_empty() {
            return self.open_all(records, buf.into());
        }
        self.partial.push_packed(buf);
        while let Some(len) = self.next_len()?.filter(|&len| len <= self.partial.bytes()) {
            let whole = self.gather(len);
            self.open_all(records, whole)?;
        }
        Ok(())
    }

    /// Opens each whole record at the front of `bytes`, and keeps what is left.
    #[inline]
    fn open_all(&mut self, records: &mut Records, mut bytes: BufMut) -> Result<(), Error> {
        while let Some(len) = Records::record_len(&bytes)?.filter(|&len| len <= bytes.len()) {
            let mut record = bytes.split_to(len);
            match records.open(&mut record)? {
                Opened::Data(range) => {
                    let mut data = record.freeze();
                    data.truncate(range.end);
                    data.advance(range.start);
                    self.deliver(data);
                }
                Opened::Nothing => {}
                Opened::Closed => {
                    (self.end, self.got_close_notify) = (Some(Ok(())), true);
                    self.partial = BufQueue::default();
                    return Ok(());
                }
            }
        }
        self.partial.push_front(bytes.freeze());
        Ok(())
    }

    #[inline]
    pub fn deliver(&mut self, data: Buf) {
        if self.plaintext.is_empty() {
            self.plaintext.push(data);
        } else {
            self.plaintext.push_packed(data);
        }
    }

    fn next_len(&self) -> Result<Option<usize>, Error> {
        let (mut header, bytes) =
            ([0; HEADER_BYTES], self.partial.iter().flat_map(|buf| buf.iter()));
        header.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
        Records::record_len(&header[..self.partial.bytes().min(HEADER_BYTES)])
    }

    /// At least the first `len` bytes, in one piece.
    fn gather(&mut self, len: usize) -> BufMut {
        if self.partial.iter().next().is_some_and(|first| first.len() >= len)
            && let Some(first) = self.partial.pop()
        {
            return first.into();
        }
        let mut whole = BufMut::with_capacity(len);
        while whole.len() < len
            && let Some(mut piece) = self.partial.pop()
        {
            piece.advance(whole.extend(&piece[..piece.len().min(len - whole.len())]));
            self.partial.push_front(piece);
        }
        whole
    }
}
