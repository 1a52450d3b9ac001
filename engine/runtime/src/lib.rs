//! A single-thread executor on io_uring, for Ringway's data cores.
