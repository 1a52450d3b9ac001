//! The head and the body of a response, in any HTTP version.

use std::cell::LazyCell;

use ringway_protocols::message::{Head, HeadError};
use ringway_runtime::Buf;

use super::order::{Body, Order};

/// A longer body repeats the block.
const BLOCK_BYTES: usize = 1 << 20;
/// It divides the block, so the byte at any offset of a body can be predicted.
const LINE: &[u8; 64] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.\n";

/// One thread's stock of bytes. Every body is made of slices of it, never of copies.
pub(super) struct Content {
    name: Option<String>,
    name_line: Buf,
    text: Buf,
    noise: LazyCell<Buf>,
    html: LazyCell<Buf>,
}

/// A body that yields its slices, none of them empty.
pub(super) struct Slices {
    block: Buf,
    offset: usize,
    /// The bytes not yet yielded.
    pub left: u64,
}

impl Content {
    pub fn new(name: Option<String>) -> Self {
        let name_line = name.as_ref().map(|name| format!("{name}\n")).unwrap_or_default();
        Self {
            name,
            name_line: Buf::copy_from(name_line.as_bytes()),
            text: Buf::copy_from(&LINE.repeat(BLOCK_BYTES / LINE.len())),
            html: LazyCell::new(|| Buf::copy_from(&super::page::generate(BLOCK_BYTES))),
            noise: LazyCell::new(|| {
                let mut bytes = vec![0; BLOCK_BYTES];
                fastrand::fill(&mut bytes);
                Buf::copy_from(&bytes)
            }),
        }
    }

    /// Replaces `head` with that of the response, less its framing.
    pub fn head(&self, order: &Order, head: &mut Head) -> Result<(), HeadError> {
        head.clear();
        head.set_status(order.status)?;
        let known = http::StatusCode::from_u16(order.status).ok();
        head.set_reason(known.and_then(|status| status.canonical_reason()).unwrap_or_default())?;
        head.append(
            "content-type",
            if order.random {
                "application/octet-stream"
            } else if order.html {
                "text/html"
            } else {
                "text/plain"
            },
        )?;
        if order.uncacheable {
            head.append("cache-control", "no-cache")?;
        } else if let Some(seconds) = order.max_age {
            head.append("cache-control", format!("max-age={seconds}"))?;
        }
        self.name.iter().try_for_each(|name| head.append("x-origin", name))
    }

    pub fn body(&self, order: &Order) -> Slices {
        let whole = |block: Buf| Slices { offset: 0, left: block.len() as u64, block };
        match order.body {
            Body::Name => whole(self.name_line.clone()),
            Body::Text(ref text) => whole(Buf::copy_from(text.as_bytes())),
            Body::Filler(left) if order.random => {
                Slices { block: self.noise.clone(), offset: fastrand::usize(..BLOCK_BYTES), left }
            }
            Body::Filler(left) if order.html => {
                Slices { block: self.html.clone(), offset: 0, left }
            }
            Body::Filler(left) => Slices { block: self.text.clone(), offset: 0, left },
        }
    }
}

impl Iterator for Slices {
    type Item = Buf;

    fn next(&mut self) -> Option<Buf> {
        (self.left > 0).then(|| {
            let mut slice = self.block.clone();
            slice.advance(std::mem::take(&mut self.offset));
            slice.truncate(usize::try_from(self.left).unwrap_or(usize::MAX));
            self.left -= slice.len() as u64;
            slice
        })
    }
}
