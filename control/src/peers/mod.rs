//! Sharing stick tables with other nodes, by HAProxy's peers protocol.

mod greet;
mod link;
mod section;
mod session;

use std::cell::RefCell;
use std::rc::Rc;

use crate::executor::Task;
use crate::running::Running;

pub use section::Section;

/// The `peers` sections that are at work.
#[derive(Default)]
pub struct Peers(RefCell<Vec<(Rc<Section>, Vec<Task>)>>);

impl Peers {
    /// A section keeps its connections if neither it, nor its sockets, nor its tables have changed.
    pub fn follow(&self, running: &Rc<Running>) {
        let (config, mut old) = (running.config(), self.0.take());
        let enabled = config.peers.iter().filter(|peers| !peers.disabled && !running.is_leaving());
        let sections = enabled.map(|peers| {
            let section = Section::new(running, peers);
            match old.iter().position(|(known, _)| known.is_like(&section)) {
                Some(index) => old.swap_remove(index),
                None => section.start(running),
            }
        });
        self.0.replace(sections.collect());
    }

    pub fn sections(&self) -> Vec<Rc<Section>> {
        self.0.borrow().iter().map(|(section, _)| section.clone()).collect()
    }
}
