//! The peers protocol, version 2.1, by which nodes share stick tables.
//!
//! HAProxy's `doc/peers.txt` describes it. That leaves out the updates that carry a time and the
//! parameters of arrays, and gives the acknowledgement the wrong type: there this follows the wire.

mod hello;
mod read;
mod write;

pub use hello::{Hello, MAX_HELLO_BYTES, Status};
pub use read::{Cursor, Reader};
pub use write::{put_number, put_text};

/// The most bytes in one message's body.
pub const MAX_MESSAGE_BYTES: usize = 64 << 10;

const CONTROL: u8 = 0;
const ERROR: u8 = 1;
const TABLES: u8 = 10;

const UPDATE: u8 = 128;
const NEXT_UPDATE: u8 = 129;
const DEFINITION: u8 = 130;
const SWITCH: u8 = 131;
const ACKNOWLEDGEMENT: u8 = 132;
const TIMED_UPDATE: u8 = 133;
const NEXT_TIMED_UPDATE: u8 = 134;

const STRING_KEY: u64 = 6;
/// The bits of the data types that are rates, arrays and names, and how many types there are.
const RATES: u32 = mask(&[3, 5, 8, 10, 12, 14, 16, 18, 21, 24, 26]);
const ARRAYS: u32 = mask(&[22, 23, 24]);
const NAME_BIT: u8 = 19;
const KNOWN_BITS: u8 = 27;

const fn mask(bits: &[u8]) -> u32 {
    match bits {
        [] => 0,
        [bit, rest @ ..] => 1 << *bit | mask(rest),
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Control(Control),
    /// The peer could not read what it was sent.
    Error,
    /// The updates that follow are of this table.
    Definition(Definition),
    Update(Update),
    /// `table` is the number that the receiver gave it.
    Acknowledgement {
        table: u64,
        update: u32,
    },
    /// One that needs nothing done, or that a later version has added.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// Asks for every entry.
    Resync,
    /// All entries have been sent, by a peer that is up to date.
    Finished,
    /// The same by one that is not.
    Partial,
    /// The answer to either.
    Confirmed,
    Heartbeat,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Definition {
    /// The sender's number for it.
    pub id: u64,
    pub name: Vec<u8>,
    pub key_type: u64,
    pub key_bytes: usize,
    pub expire_ms: u32,
    /// In the order of their bits.
    pub columns: Vec<Column>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Column {
    pub bit: u8,
    pub count: u8,
    pub period_ms: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Update {
    pub id: u32,
    /// `None` gives the entry its table's whole time.
    pub expires_in_ms: Option<u32>,
    pub key: Vec<u8>,
    /// One for each element of each column.
    pub values: Vec<Value>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Number(u64),
    /// The events of the period that began so long ago, and of the one before it.
    Rate {
        age_ms: u32,
        current: u32,
        previous: u32,
    },
    /// Empty if there is none.
    Name(Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("a message is malformed")]
    Malformed,
    #[error("a message passes a size limit")]
    TooLarge,
}

impl Column {
    fn is_rate(self) -> bool {
        RATES >> self.bit & 1 == 1
    }

    fn is_array(self) -> bool {
        ARRAYS >> self.bit & 1 == 1
    }
}
