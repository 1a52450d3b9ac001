//! Ringway's typed configuration model and its readers.
