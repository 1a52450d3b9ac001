//! Safe forms of the system calls that `rustix` and `socket2` lack.

mod datagrams;
mod descriptors;
mod draft;
mod placement;
mod process;
mod program;
mod sockets;
mod unacknowledged;

pub use datagrams::{
    forbid_fragments, join_datagrams, report_destinations, steer_datagrams, widen_buffers,
};
pub use descriptors::{Descriptor, describe_descriptor};
pub use draft::{Draft, folder};
pub use placement::{pin_thread, prefer_node};
pub use process::{
    fork, inherited_descriptor, release_free_memory, replace_environment, take_inherited,
};
pub use program::start_program;
pub use sockets::{
    Namespace, defer_port_choice, set_defer_accept, set_fast_open, set_md5_signature, set_repair,
    set_transparent_v6, tcp_info,
};
pub use unacknowledged::unacknowledged_bytes;
