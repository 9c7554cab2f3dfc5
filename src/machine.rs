//! How much memory this process may still take.

use crate::{Error, Result};
use indicatif::HumanBytes;
use std::fs::read_to_string;
use std::path::Path;

/// Address space that a worker takes without touching it: a heap, a stack and OpenBLAS's buffer.
const RESERVED_PER_THREAD: f64 = 200e6;

/// The number after `name` at the start of a line of `file`.
fn figure(file: &str, name: &str) -> Option<f64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

/// The lowest limit of the control groups around this process, in either version of their layout.
fn cgroup_limit(root: &Path, membership: &str) -> Option<f64> {
    let limits = membership.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (folder, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let limit = |group: &Path| read_to_string(folder.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).reduce(f64::min)
    });
    limits.reduce(f64::min)
}

/// The bytes left under the tightest limit, and that limit's name. `None` where the system does not tell.
pub(crate) fn available_memory() -> Option<(f64, &'static str)> {
    let own = |name| figure("/proc/self/status", name).unwrap_or(0.0) * 1024.0;
    let free = figure("/proc/meminfo", "MemAvailable:")
        .map(|free| (free + figure("/proc/meminfo", "SwapFree:").unwrap_or(0.0)) * 1024.0);
    let group = read_to_string("/proc/self/cgroup")
        .ok()
        .and_then(|own| cgroup_limit("/sys/fs/cgroup".as_ref(), &own));
    let reserved = RESERVED_PER_THREAD * rayon::current_num_threads() as f64;
    let ulimit = |name, taken| figure("/proc/self/limits", name).map(|limit| limit - own(taken) - reserved);
    let limits = [
        (free, "on this machine"),
        (group.map(|limit| limit - own("VmRSS:")), "in this control group"),
        (ulimit("Max address space", "VmSize:"), "under `ulimit -v`"),
        (ulimit("Max data size", "VmData:"), "under `ulimit -d`"),
    ];
    let known = limits.into_iter().filter_map(|(bytes, name)| Some((bytes?.max(0.0), name)));
    known.min_by(|a, b| a.0.total_cmp(&b.0))
}

/// A size for people.
pub(crate) fn size(bytes: f64) -> String {
    if bytes < 1e19 { HumanBytes(bytes as u64).to_string() } else { format!("{bytes:.1e} bytes") }
}

/// Refuses a job that needs more than there is. `remedy` names what to reduce.
pub(crate) fn require_memory(bytes: f64, remedy: &str) -> Result<()> {
    let (available, limit) = available_memory().unwrap_or((2f64.powi(47), "to any process"));
    let problem =
        format!("this needs about {}, but {} is available {limit}; {remedy}", size(bytes), size(available));
    Error::unless(bytes <= available, "memory", &problem)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_enclosing_control_group_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("job/memory.max", "5000\n"),
            ("job/step/memory.max", "max\n"),
            ("memory/old/memory.limit_in_bytes", "700\n"),
        ] {
            std::fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(file), limit).unwrap();
        }
        assert_eq!(cgroup_limit(root.path(), "0::/job/step\n"), Some(5000.0));
        assert_eq!(cgroup_limit(root.path(), "5:cpu:/job\n4:memory:/old\n"), Some(700.0));
        assert_eq!(cgroup_limit(root.path(), "0::/\n"), None);
    }
}
