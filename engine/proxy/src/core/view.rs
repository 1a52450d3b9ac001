//! One core's view of one generation.

use std::cell::OnceCell;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::{Arc, mpsc};

use super::Core;
use crate::backend::Backend;
use crate::frontend::Frontend;
use crate::generation::Generation;
use crate::log::Logger;

/// Things are made when they first get traffic here, so thousands cost little on a large host.
pub struct View {
    pub scene: Rc<Scene>,
    frontends: Slots<Frontend>,
}

/// What the frontends of a view share. A stream keeps it for as long as it runs.
pub struct Scene {
    pub core: Rc<Core>,
    pub generation: Borrowed,
    pub logger: Rc<Logger>,
    /// Parallel to the generation's.
    pub tables: Rc<[Rc<ringway_tables::Handle>]>,
    backends: Slots<Backend>,
}

/// A generation that is not freed on this core, where that could hold up requests for milliseconds.
pub struct Borrowed {
    /// `None` only while it is dropped.
    generation: Option<Arc<Generation>>,
    janitor: mpsc::Sender<Arc<Generation>>,
}

impl View {
    pub fn new(core: &Rc<Core>, generation: Arc<Generation>, logger: &Rc<Logger>) -> Rc<Self> {
        let (frontends, backends) =
            (Slots::new(generation.frontends.len()), Slots::new(generation.backends.len()));
        let old = core.view.borrow().clone();
        let tables =
            match old.filter(|old| Arc::ptr_eq(&old.scene.generation.tables, &generation.tables)) {
                Some(old) => old.scene.tables.clone(),
                None => generation.tables.iter().map(|table| core.desk.handle(table)).collect(),
            };
        let generation =
            Borrowed { generation: Some(generation), janitor: core.shared.janitor.clone() };
        let scene =
            Scene { core: core.clone(), generation, logger: logger.clone(), tables, backends };
        Rc::new(Self { scene: Rc::new(scene), frontends })
    }

    #[inline]
    pub fn frontend(&self, index: usize) -> &Rc<Frontend> {
        self.frontends.get(index).get_or_init(|| Rc::new(Frontend::new(&self.scene, index)))
    }
}

impl Scene {
    #[inline]
    pub fn backend(&self, index: usize) -> &Rc<Backend> {
        self.backends.get(index).get_or_init(|| Backend::of(&self.core, &self.generation, index))
    }
}

impl Deref for Borrowed {
    type Target = Generation;

    #[inline]
    fn deref(&self) -> &Generation {
        self.generation.as_deref().expect("it is there until the drop")
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        // Without a janitor, the process is about to exit.
        self.generation.take().into_iter().for_each(|generation| _ = self.janitor.send(generation));
    }
}

/// Cells in pages that are made on first use, so that a new view costs little however many there are.
struct Slots<T>(Box<[OnceCell<Box<Page<T>>>]>);

type Page<T> = [OnceCell<Rc<T>>; PAGE];
const PAGE: usize = 64;

impl<T> Slots<T> {
    fn new(len: usize) -> Self {
        Self((0..len.div_ceil(PAGE)).map(|_| OnceCell::new()).collect())
    }

    #[inline]
    fn get(&self, index: usize) -> &OnceCell<Rc<T>> {
        &self.0[index / PAGE].get_or_init(|| Box::new([const { OnceCell::new() }; PAGE]))
            [index % PAGE]
    }
}
