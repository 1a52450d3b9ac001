//! Load generator, test origin and proxy comparison for Ringway.
