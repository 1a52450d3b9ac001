//! Black-box tests of the three commands, as one executable.

mod compare;
mod load;
mod origin;
mod support;
