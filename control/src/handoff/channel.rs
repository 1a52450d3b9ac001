//! Messages and descriptors over a Unix socket. Every call blocks.
//!
//! A frame is `RWY1`, a length of four bytes, and that much JSON: the message, and a label for each
//! descriptor. The descriptors follow in groups, each attached to one byte.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use rustix::io::retry_on_intr;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};

use super::parcel::Label;
use super::{Message, Parcel};

const MAGIC: [u8; 4] = *b"RWY1";
const MAX_FRAME_BYTES: u32 = 256 << 20;
/// The kernel takes at most 253 in one call.
const GROUP: usize = 250;
/// How long a peer that does not read may hold up a sender.
const SEND_TIMEOUT: Duration = Duration::from_secs(30);

/// Any thread may send. One at a time may receive.
pub struct Channel {
    stream: UnixStream,
    sending: Mutex<()>,
}

impl Channel {
    pub fn new(stream: UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_write_timeout(Some(SEND_TIMEOUT))?;
        Ok(Self { stream, sending: Mutex::new(()) })
    }

    /// Bounds each wait of a receive.
    pub fn set_patience(&self, patience: Option<Duration>) -> io::Result<()> {
        self.stream.set_read_timeout(patience)
    }

    pub fn send(&self, message: &Message) -> io::Result<()> {
        self.send_with(message, &Parcel::default())
    }

    pub fn send_with(&self, message: &Message, parcel: &Parcel) -> io::Result<()> {
        let (labels, descriptors) = parcel.descriptors();
        let json = serde_json::to_vec(&(message, labels))?;
        let len = u32::try_from(json.len()).ok().filter(|&len| len <= MAX_FRAME_BYTES);
        let len = len.ok_or_else(too_large)?;
        let _turn = self.sending.lock().unwrap_or_else(PoisonError::into_inner);
        (&self.stream).write_all(&[&MAGIC[..], &len.to_le_bytes(), &json].concat())?;
        descriptors.chunks(GROUP).try_for_each(|group| self.send_group(group))
    }

    /// As [`Self::send_with`], to a peer that waits. It is told if the message is too large.
    pub fn answer(&self, message: &Message, parcel: &Parcel) -> io::Result<()> {
        self.send_with(message, parcel).inspect_err(|error| {
            if error.kind() == io::ErrorKind::FileTooLarge {
                let _ = self.send(&Message::Failed { output: format!("error: {error}\n") });
            }
        })
    }

    /// The next message, with its descriptors.
    pub fn receive(&self) -> io::Result<(Message, Parcel)> {
        let (message, labels) = self.receive_frame()?;
        let (mut parcel, mut labels) = (Parcel::default(), labels.into_iter());
        while labels.len() > 0 {
            let group = self.receive_group()?;
            if group.len() != labels.len().min(GROUP) {
                return Err(io::Error::other(
                    "descriptors were lost; raise the limit on open files",
                ));
            }
            group.into_iter().zip(&mut labels).for_each(|(fd, label)| parcel.add(label, fd));
        }
        Ok((message, parcel))
    }

    /// The next message of a peer that may pass no descriptor.
    pub fn receive_bare(&self) -> io::Result<Message> {
        match self.receive_frame()? {
            (message, labels) if labels.is_empty() => Ok(message),
            _ => Err(io::Error::other("it sent descriptors")),
        }
    }

    fn receive_frame(&self) -> io::Result<(Message, Vec<Label>)> {
        let mut header = [[0; 4]; 2];
        (&self.stream).read_exact(header.as_flattened_mut())?;
        let len = u32::from_le_bytes(header[1]);
        if header[0] != MAGIC {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "the answer is not Ringway's"));
        } else if len > MAX_FRAME_BYTES {
            return Err(too_large());
        }
        let mut json = Vec::new();
        (&self.stream).take(len.into()).read_to_end(&mut json)?;
        Ok(serde_json::from_slice(&json)?)
    }

    fn send_group(&self, group: &[BorrowedFd]) -> io::Result<()> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(GROUP))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(group));
        let data = [IoSlice::new(&[0])];
        retry_on_intr(|| sendmsg(self.stream.as_fd(), &data, &mut control, SendFlags::NOSIGNAL))?;
        Ok(())
    }

    fn receive_group(&self) -> io::Result<Vec<OwnedFd>> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(GROUP))];
        let (mut control, mut byte) = (RecvAncillaryBuffer::new(&mut space), [0]);
        let data = &mut [IoSliceMut::new(&mut byte)];
        // Even without a signal: the kernel interrupts a thread to clear away a ring that it has closed.
        retry_on_intr(|| {
            recvmsg(self.stream.as_fd(), data, &mut control, RecvFlags::CMSG_CLOEXEC)
        })?;
        let rights = control.drain().filter_map(|message| match message {
            RecvAncillaryMessage::ScmRights(descriptors) => Some(descriptors),
            _ => None,
        });
        Ok(rights.flatten().collect())
    }
}

fn too_large() -> io::Error {
    io::Error::new(io::ErrorKind::FileTooLarge, "a message is larger than the limit of 256 MiB")
}

#[test]
fn a_peer_that_waits_is_told_when_its_answer_is_too_large() {
    let (own, other) = UnixStream::pair().unwrap();
    let state = "x".repeat(MAX_FRAME_BYTES as usize);
    let outcome = Channel::new(own).unwrap().answer(&Message::State { state }, &Parcel::default());
    assert_eq!(outcome.unwrap_err().kind(), io::ErrorKind::FileTooLarge);
    let told = Channel::new(other).unwrap().receive_bare().unwrap();
    assert!(matches!(told, Message::Failed { output } if output.contains("limit of 256 MiB")));
}
