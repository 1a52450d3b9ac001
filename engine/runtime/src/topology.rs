//! The CPU topology.
