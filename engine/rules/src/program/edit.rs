//! Programs that differ from an earlier one.

use std::sync::{Arc, MutexGuard, PoisonError};

use ringway_config::{Backend, Environment, Frontend, Global, Problems};

use super::{Program, Stock, whole};
use crate::Object;

impl Program {
    /// Puts `backend` at `index`, which may be just past the last. If it has the name of the one that
    /// is there, it must have its rules too. After an error, the program is unsound.
    pub fn set_backend(
        &mut self,
        index: usize,
        backend: Backend,
        environment: &dyn Environment,
    ) -> Problems {
        let config = Arc::make_mut(&mut self.config);
        if index == config.backends.len() {
            config.backends.push_back(Arc::default());
            self.backends.push_back(Arc::default());
        }
        let old = config.backends.set(index, Arc::new(backend));
        let new = &config.backends[index];
        let is_new = old.name != new.name;
        if is_new {
            config.backend_names.remove(&old.name);
            if !new.is_deleted {
                config.backend_names.insert(new.name.clone(), index);
                config.last_proxy_id = config.last_proxy_id.max(new.id);
                if self.vacant.back() == Some(&index) {
                    self.vacant.pop_back();
                }
            } else {
                self.vacant.push_back(index);
            }
        }
        let mut problems = whole::compile_backend(self, environment, (index, is_new));
        self.tls.load_backend(&self.config, index, environment, &mut problems);
        self.load_token_certificates(environment, &mut problems);
        problems
    }

    /// The index and the `id` for a backend that is to be added.
    pub fn vacancy(&self) -> (usize, u32) {
        let index = self.vacant.back().copied().unwrap_or(self.backends.len());
        (index, self.config.last_proxy_id.saturating_add(1))
    }

    /// Has the configuration hold `same` at `index`, which equals what is there, so that two programs
    /// share its memory.
    pub fn share_backend(&mut self, index: usize, same: Arc<Backend>) {
        Arc::make_mut(&mut self.config).backends.set(index, same);
    }

    /// Changes settings of a frontend that no rule is compiled from.
    pub fn change_frontend(&mut self, index: usize, change: impl FnOnce(&mut Frontend)) {
        change(Arc::make_mut(&mut Arc::make_mut(&mut self.config).frontends[index]));
    }

    /// The same, for the `global` section.
    pub fn change_global(&mut self, change: impl FnOnce(&mut Global)) {
        change(&mut Arc::make_mut(&mut self.config).global);
    }

    /// Whether a rule or a `default_backend` names this backend or server, which must then keep its index.
    pub fn names(&self, object: Object) -> bool {
        self.stock().named.contains(&object)
    }

    /// Takes over what the program that this one replaces has gathered at run time.
    pub fn inherit(&self, old: &Self) {
        if !Arc::ptr_eq(&self.stock, &old.stock) {
            self.stock().variables.inherit(&old.stock().variables);
        }
    }

    /// Whether the two differ only by edits.
    pub(crate) fn is_of_same_load(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.stock, &other.stock)
    }

    /// Lets `work` compile something that reads the program's variables, and leaves nothing in it.
    pub(crate) fn compile_aside(
        &self,
        environment: &dyn Environment,
        work: impl FnOnce(&mut crate::Compiler),
    ) {
        let mut compiler = crate::Compiler::new(&self.config, environment);
        compiler.variables = self.stock().variables.clone();
        compiler.token_keys = self.token_keys.clone();
        work(&mut compiler);
    }

    /// No data core takes this lock.
    pub(super) fn stock(&self) -> MutexGuard<'_, Stock> {
        self.stock.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
