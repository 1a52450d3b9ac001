//! Cutting a stream into frames, wherever its pieces end.

use std::ops::Range;

use super::{Code, Error};
use crate::quic::read_varint;

pub(super) const DATA: u64 = 0;
pub(super) const HEADERS: u64 = 1;
pub(super) const CANCEL_PUSH: u64 = 3;
pub(super) const SETTINGS: u64 = 4;
pub(super) const PUSH_PROMISE: u64 = 5;
pub(super) const GOAWAY: u64 = 7;
pub(super) const MAX_PUSH_ID: u64 = 0xd;

pub(super) const UNEXPECTED: Error =
    Error::fatal(Code::FRAME_UNEXPECTED, "a frame has come where it has no place");
pub(super) const TRUNCATED: Error = Error::fatal(Code::FRAME_ERROR, "a frame is cut short");

/// Whether RFC 9114 defines or forbids this type. Any other frame is skipped.
pub(super) fn is_known(kind: u64) -> bool {
    kind <= 9 || kind == MAX_PUSH_ID
}

#[derive(Default)]
pub(super) struct Frames {
    /// The type of the frame that is being read, and how much of it is to come.
    current: Option<(u64, u64)>,
    /// What has arrived of a header, or of a payload that is wanted whole.
    partial: Vec<u8>,
}

impl Frames {
    pub fn is_between_frames(&self) -> bool {
        self.current.is_none() && self.partial.is_empty()
    }

    /// The type of the frame at `at`, what is left of it, and whether its header has just been read.
    #[inline]
    pub fn header(&mut self, input: &[u8], at: &mut usize) -> Option<(u64, u64, bool)> {
        if let Some((kind, left)) = self.current {
            return Some((kind, left, false));
        }
        let (kind, len) =
            self.numbers(input, at, |rest| read_varint(rest).zip(read_varint(rest)))?;
        self.current = Some((kind, len));
        Some((kind, len, true))
    }

    /// Reads at most two variable-length integers, which may come in pieces.
    #[inline]
    pub fn numbers<T>(
        &mut self,
        input: &[u8],
        at: &mut usize,
        read: impl Fn(&mut &[u8]) -> Option<T>,
    ) -> Option<T> {
        let (seen, fresh) = (self.partial.len(), &input[*at..input.len().min(*at + 16)]);
        if seen > 0 {
            self.partial.extend_from_slice(fresh);
        }
        let mut rest = if seen > 0 { &self.partial[..] } else { fresh };
        let Some(numbers) = read(&mut rest) else {
            if seen == 0 {
                self.partial.extend_from_slice(fresh);
            }
            *at += fresh.len();
            return None;
        };
        *at += fresh.len() - rest.len();
        self.partial.clear();
        Some(numbers)
    }

    /// Takes what `input` has of the payload.
    #[inline]
    pub fn piece(&mut self, input: &[u8], at: &mut usize) -> Range<usize> {
        let (start, (kind, left)) = (*at, self.current.unwrap_or_default());
        let len = left.min((input.len() - start) as u64);
        self.current = (len < left).then_some((kind, left - len));
        *at += len as usize;
        start..*at
    }

    /// Shows `read` the payload once it is whole. The caller has bounded its length.
    #[inline]
    pub fn whole<T>(
        &mut self,
        input: &[u8],
        at: &mut usize,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Option<T> {
        let piece = &input[self.piece(input, at)];
        if self.is_between_frames() {
            return Some(read(piece));
        }
        self.partial.extend_from_slice(piece);
        self.current.is_none().then(|| read(&std::mem::take(&mut self.partial)))
    }
}
