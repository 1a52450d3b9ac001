//! The numbers that stand for servers' names and addresses in entries. No data core calls these.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

/// Beyond this many, entries name a server by its `id` alone.
const MAX_NAMES: usize = 1 << 18;

#[derive(Default)]
struct Names {
    numbers: HashMap<Arc<[u8]>, u32>,
    names: Vec<Arc<[u8]>>,
}

fn names() -> MutexGuard<'static, Names> {
    static NAMES: LazyLock<Mutex<Names>> = LazyLock::new(Mutex::default);
    NAMES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The same for as long as the process lives. 0 is no name.
pub fn server_key(name: &[u8]) -> u32 {
    let Names { numbers, names } = &mut *names();
    match numbers.get(name) {
        Some(&number) => number,
        None if name.is_empty() || names.len() == MAX_NAMES => 0,
        None => {
            let name = Arc::<[u8]>::from(name);
            names.push(name.clone());
            *numbers.entry(name).or_insert(names.len() as u32)
        }
    }
}

/// Empty for 0.
pub fn server_name(key: u64) -> Vec<u8> {
    let name = key.checked_sub(1).and_then(|index| names().names.get(index as usize).cloned());
    name.map(|name| name.to_vec()).unwrap_or_default()
}
