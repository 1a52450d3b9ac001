//! Which CPU the proxy gets, and which are left for the load and the origin.

use std::fs;

use anyhow::{Context, Result, ensure};
use rustix::thread::{CpuSet, sched_getaffinity};
use serde::Serialize;

/// More threads than this each are not needed to saturate one proxy CPU.
const MAX_CLIENT_THREADS: usize = 4;

#[derive(Clone, Serialize)]
pub(super) struct Cpus {
    pub proxy: usize,
    /// The proxy's own CPU only if there is no other, and its SMT sibling only if there is no other core.
    pub clients: Vec<usize>,
}

impl Cpus {
    /// Divides the CPUs that this process may use.
    pub fn choose(wanted: Option<usize>) -> Result<Self> {
        let mask = sched_getaffinity(None).context("cannot read the CPU affinity")?;
        let allowed: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&cpu| mask.is_set(cpu)).collect();
        let proxy = wanted.or(allowed.last().copied()).context("no CPU is allowed")?;
        ensure!(allowed.contains(&proxy), "CPU {proxy} is not among those allowed: {allowed:?}");

        let core_of = |cpu| {
            fs::read(format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")).ok()
        };
        let others: Vec<_> = allowed.iter().copied().filter(|&cpu| cpu != proxy).collect();
        let apart = others.iter().copied().filter(|&cpu| core_of(cpu) != core_of(proxy)).collect();
        let clients = [apart, others].into_iter().find(|cpus| !cpus.is_empty()).unwrap_or(allowed);
        Ok(Self { proxy, clients })
    }

    /// How many threads the load gets, and the origin too.
    pub fn client_threads(&self) -> u32 {
        (self.clients.len() / 2).clamp(1, MAX_CLIENT_THREADS) as u32
    }
}

/// The processor's name, where the kernel gives one.
pub(super) fn model() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let name = info
        .lines()
        .find_map(|line| Some(line.strip_prefix("model name")?.split_once(':')?.1.trim()));
    name.unwrap_or(std::env::consts::ARCH).into()
}
