//! Reverse HTTP. The edge is the end that takes connections and sends requests on them, and the agent
//! the one that connects and answers.

mod agent;
mod both;
mod edge;

use std::net::SocketAddr;

use crate::support::{ADMIN, Peer, Ringway};

/// Agents connect to core 1, at the first address. Clients reach core 1 at the second, the last core
/// at the third, and any at the fourth. `rule` follows `attach-srv`, and `server` the server's address.
fn edge_config(cores: usize, rule: &str, server: &str) -> String {
    format!(
        "{ADMIN}global\n nbthread {cores}\n expose-experimental-directives\n\
         frontend agents\n bind 127.0.0.1:0 thread 1\n tcp-request session attach-srv web/a {rule}\n\
         listen web\n bind 127.0.0.1:0 thread 1\n bind 127.0.0.1:0 thread {cores}\n bind 127.0.0.1:0\n\
         server a rhttp@ {server}\n"
    )
}

/// A client whose requests use the connection where it is, and one whose requests cross cores.
fn near_and_far(edge: &Ringway) -> [Peer; 2] {
    [1, 2].map(|index| Peer::connect(edge.addresses()[index]))
}

/// `bind` and `server` follow those lines' addresses, and may go on with more lines.
fn agent_config(cores: usize, edge: SocketAddr, bind: &str, server: &str) -> String {
    format!(
        "{ADMIN}global\n nbthread {cores}\n expose-experimental-directives\n\
         backend edge\n server e {edge} {server}\nlisten web\n bind rhttp@edge/e {bind}\n"
    )
}
