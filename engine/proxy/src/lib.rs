//! Ringway's data cores.
