//! The CPU limits of the process's control group, version 1 or 2.

use std::path::{Path, PathBuf};

use super::{read_list, read_number, read_text};

pub(super) struct Limits {
    /// The tightest quota of the group and its ancestors, in thousandths of a CPU.
    pub quota_millis: Option<u64>,
    pub cpuset: Option<Vec<usize>>,
}

impl Limits {
    pub fn read(root: &Path) -> Self {
        let unified = lineage(root, None);
        let quotas_v1 = lineage(root, Some("cpu")).into_iter().filter_map(|dir| quota_v1(&dir));
        let quota_millis = unified.iter().filter_map(|dir| quota_v2(dir)).chain(quotas_v1).min();
        let nearest = |dirs: &[PathBuf], file| {
            dirs.iter().find_map(|dir| read_list(&dir.join(file)).filter(|cpus| !cpus.is_empty()))
        };
        let cpuset = nearest(&lineage(root, Some("cpuset")), "cpuset.effective_cpus")
            .or_else(|| nearest(&unified, "cpuset.cpus.effective"));
        Self { quota_millis, cpuset }
    }
}

/// The directory of the process's group, then those of its visible ancestors, in the version 1
/// hierarchy of `controller` or, with `None`, in the unified one.
fn lineage(root: &Path, controller: Option<&str>) -> Vec<PathBuf> {
    let names = |list: &str| list.split(',').any(|name| name == controller.unwrap_or(""));
    let groups = read_text(&root.join("proc/self/cgroup")).unwrap_or_default();
    let group = groups.lines().find_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        names(controllers).then_some(Path::new(path))
    });
    let mounts = read_text(&root.join("proc/self/mountinfo")).unwrap_or_default();
    let found = mounts.lines().find_map(|line| {
        let (mount, filesystem) = line.split_once(" - ")?;
        let is_hierarchy = match filesystem.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => controller.is_none(),
            ["cgroup", _, options] => controller.is_some() && names(options),
            _ => false,
        };
        // A container's mount shows only its own part of the hierarchy.
        let mut fields = mount.split(' ').skip(3).filter(|_| is_hierarchy);
        let (shown, mount_point) = (fields.next()?, fields.next()?);
        let below = group?.strip_prefix(shown).ok()?;
        let top = root.join(mount_point.trim_start_matches('/'));
        Some(below.ancestors().map(|ancestor| top.join(ancestor)).collect())
    });
    found.unwrap_or_default()
}

fn quota_v1(dir: &Path) -> Option<u64> {
    let read = |file| read_number(&dir.join(file));
    millis(read("cpu.cfs_quota_us")?, read("cpu.cfs_period_us")?)
}

fn quota_v2(dir: &Path) -> Option<u64> {
    let text = read_text(&dir.join("cpu.max"))?;
    let (quota, period) = text.trim().split_once(' ')?;
    millis(quota.parse().ok()?, period.parse().ok()?)
}

fn millis(quota: u64, period: u64) -> Option<u64> {
    Some(quota.saturating_mul(1000).checked_div(period)?.max(1))
}
