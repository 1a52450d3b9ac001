//! Ringway's codecs and protocol state machines, without I/O.
