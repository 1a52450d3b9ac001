//! Sharing stick tables with other nodes, by HAProxy's peers protocol.

mod greet;
mod link;
mod section;
mod session;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use crate::executor::{self, Task};
use crate::running::Running;

pub use section::Section;

/// The longest that handing tables over may delay an exit.
const LESSON_TIME: Duration = Duration::from_secs(10);

/// The `peers` sections that are at work.
#[derive(Default)]
pub struct Peers {
    sections: RefCell<Vec<(Rc<Section>, Vec<Task>)>>,
    /// In a stop: each hands a section's tables to a new process.
    lessons: RefCell<Vec<Task>>,
}

impl Peers {
    /// A section keeps its connections if neither it, nor its sockets, nor its tables have changed.
    pub fn follow(&self, running: &Rc<Running>) {
        let (config, mut old) = (running.config(), self.sections.take());
        let enabled = config.peers.iter().filter(|peers| !peers.disabled && !running.is_leaving());
        let sections = enabled.map(|peers| {
            let section = Section::new(running, peers);
            match old.iter().position(|(known, _)| known.is_like(&section)) {
                Some(index) => old.swap_remove(index),
                None => section.start(running),
            }
        });
        self.sections.replace(sections.collect());
        if running.is_leaving() && !running.tables.is_succeeded() {
            let lessons = old.iter().filter_map(|(section, _)| section.teach_successor(running));
            self.lessons.borrow_mut().extend(lessons);
        }
    }

    /// Waits for a new process to have the tables.
    pub async fn finish(&self) {
        let all = async {
            for lesson in self.lessons.take() {
                lesson.join().await;
            }
        };
        executor::timeout(Some(LESSON_TIME), all).await;
    }

    pub fn sections(&self) -> Vec<Rc<Section>> {
        self.sections.borrow().iter().map(|(section, _)| section.clone()).collect()
    }
}
