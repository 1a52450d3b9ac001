//! A turn's datagrams gather in one buffer, and leave with its one system call. A send never waits.

use std::cell::RefCell;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::rc::Rc;

use io_uring::opcode;
use io_uring::squeue::Flags;
use io_uring::types::Fd;
use rustix::io::Errno;

use super::control::{self, CONTROL_BYTES, NAME_BYTES};
use super::{Datagrams, Route, State};
use crate::driver::{self, Driver};
use crate::ring::{Completion, Op};

/// The most that one turn sends.
const MAX_TURN_BYTES: usize = 16 << 20;
const MAX_TURN_MESSAGES: usize = 16 << 10;

impl Datagrams {
    /// Sends one datagram at the end of this turn.
    #[inline]
    pub fn send(&self, data: &[u8], route: Route) {
        driver::with(|driver| driver.dispatch.add(&self.0, data, route, None));
    }

    /// Sends `data` as datagrams of `segment_bytes`, and one of the rest: by segmentation offload
    /// unless that has failed on this socket. The kernel takes up to 64, and less than 64 KiB.
    #[inline]
    pub fn send_segments(&self, data: &[u8], segment_bytes: usize, route: Route) {
        if data.len() > segment_bytes && self.0.can_segment.get() {
            let segment = Some(segment_bytes as u16);
            driver::with(|driver| driver.dispatch.add(&self.0, data, route, segment));
        } else {
            data.chunks(segment_bytes).for_each(|datagram| self.send(datagram, route));
        }
    }
}

#[derive(Default)]
pub(crate) struct Dispatch(RefCell<Turn>);

#[derive(Default)]
struct Turn {
    bytes: Vec<u8>,
    messages: Vec<Message>,
}

struct Message {
    state: Rc<State>,
    range: Range<usize>,
    segment: Option<u16>,
    wire: Wire,
}

/// What the kernel reads.
#[repr(C)]
struct Wire {
    header: libc::msghdr,
    slice: libc::iovec,
    name: [u8; NAME_BYTES],
    control: [u8; CONTROL_BYTES],
}

impl Dispatch {
    fn add(&self, state: &Rc<State>, data: &[u8], route: Route, segment: Option<u16>) {
        let Turn { bytes, messages } = &mut *self.0.borrow_mut();
        let range = bytes.len()..bytes.len() + data.len();
        if range.end > MAX_TURN_BYTES || messages.len() == MAX_TURN_MESSAGES {
            return state.drops.update(|count| count + 1);
        }
        bytes.extend_from_slice(data);
        // SAFETY: the structure is integers and pointers, for which zero is valid.
        let mut wire: Wire = unsafe { std::mem::zeroed() };
        let name = route.peer.map_or(0, |peer| control::write_address(peer, &mut wire.name));
        wire.header.msg_namelen = name as _;
        wire.header.msg_controllen = control::write(route.local, segment, &mut wire.control) as _;
        messages.push(Message { state: state.clone(), range, segment, wire });
    }

    /// Queues the turn's sends. No task may run from here until [`Self::settle`].
    #[inline]
    pub fn submit(&self, driver: &Driver) {
        let Turn { bytes, messages } = &mut *self.0.borrow_mut();
        for (index, Message { state, range, wire, .. }) in messages.iter_mut().enumerate() {
            let (data, fd) = (&bytes[range.clone()], Fd(state.socket.as_raw_fd()));
            let Wire { header, slice, name, control } = wire;
            let flags = libc::MSG_DONTWAIT as u32;
            let entry = if header.msg_namelen == 0 && header.msg_controllen == 0 {
                opcode::Send::new(fd, data.as_ptr(), data.len() as u32).flags(flags as i32).build()
            } else {
                *slice = libc::iovec { iov_base: data.as_ptr() as *mut _, iov_len: data.len() };
                (header.msg_iov, header.msg_iovlen) = (slice, 1);
                if header.msg_namelen > 0 {
                    header.msg_name = name.as_mut_ptr().cast();
                }
                header.msg_control = control.as_mut_ptr().cast();
                opcode::SendMsg::new(fd, header).flags(flags).build()
            };
            let entry = entry.flags(Flags::SKIP_SUCCESS);
            // SAFETY: the send is over when it has been submitted, and until `settle` the turn keeps
            // the descriptor, the bytes and the message where they are.
            unsafe {
                driver.ring.borrow_mut().push(&entry.user_data(Op::SendDatagram.with_index(index)))
            };
        }
    }

    #[cold]
    pub fn failed(&self, driver: &Driver, completion: &Completion) {
        let Message { state, segment, .. } = &self.0.borrow().messages[completion.index()];
        state.drops.update(|count| count + 1);
        match -completion.result {
            // The device cannot make checksums.
            libc::EIO if segment.is_some() => state.can_segment.set(false),
            code @ (libc::ECONNREFUSED | libc::EHOSTUNREACH | libc::ENETUNREACH) => {
                state.error.set(Some(Errno::from_raw_os_error(code)));
                driver.tasks.wake(state.waiter.get());
            }
            _ => {}
        }
    }

    #[inline]
    pub fn settle(&self) {
        let Turn { bytes, messages } = &mut *self.0.borrow_mut();
        bytes.clear();
        messages.clear();
    }
}
