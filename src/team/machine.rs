//! How much memory this process may still take.

use crate::{Error, Result};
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

/// The bytes of this process under `name`.
fn own(name: &str) -> f64 {
    figure("/proc/self/status", name).unwrap_or(0.0) * 1024.0
}

/// The bytes left under each `ulimit` that is set, and its name.
fn under_ulimits() -> impl Iterator<Item = (f64, &'static str)> {
    [("Max address space", "VmSize:", "under `ulimit -v`"), ("Max data size", "VmData:", "under `ulimit -d`")]
        .into_iter()
        .filter_map(|(limit, taken, name)| Some((figure("/proc/self/limits", limit)? - own(taken), name)))
}

/// How many threads leave half of a `ulimit` for the work itself; `None` if there is no such limit.
pub(crate) fn threads_within_ulimit() -> Option<usize> {
    under_ulimits().map(|(left, _)| ((0.5 * left / RESERVED_PER_THREAD) as usize).max(1)).min()
}

/// The threads that were `asked` for, or as many as a `ulimit` allows. 0 leaves the number to rayon.
pub(crate) fn pool_size(asked: Option<usize>) -> usize {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    asked.or_else(|| threads_within_ulimit().filter(|&few| few < cores())).unwrap_or(0)
}

/// The bytes left under the tightest limit, and that limit's name. `None` where the system does not tell.
pub(crate) fn available_memory() -> Option<(f64, &'static str)> {
    let free = figure("/proc/meminfo", "MemAvailable:")
        .map(|free| (free + figure("/proc/meminfo", "SwapFree:").unwrap_or(0.0)) * 1024.0);
    let group = read_to_string("/proc/self/cgroup")
        .ok()
        .and_then(|own| cgroup_limit("/sys/fs/cgroup".as_ref(), &own));
    let reserved = RESERVED_PER_THREAD * rayon::current_num_threads() as f64;
    let limits =
        [(free, "on this machine"), (group.map(|limit| limit - own("VmRSS:")), "in this control group")];
    let limits = limits.into_iter().chain(under_ulimits().map(|(left, name)| (Some(left - reserved), name)));
    let known = limits.filter_map(|(bytes, name)| Some((bytes?.max(0.0), name)));
    known.min_by(|a, b| a.0.total_cmp(&b.0))
}

/// A size for people.
pub(crate) fn size(bytes: f64) -> String {
    if bytes >= 1e19 {
        return format!("{bytes:.1e} bytes");
    }
    let whole = bytes as u64;
    match whole.checked_ilog(1024).unwrap_or(0) {
        0 => format!("{whole} B"),
        power => {
            let unit = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize - 1];
            format!("{:.2} {unit}", whole as f64 / 1024f64.powi(power as i32))
        }
    }
}

/// Refuses a job that needs more than there is. `remedy` names what to reduce.
pub(crate) fn require_memory(bytes: f64, remedy: &str) -> Result<()> {
    let (available, limit) = available_memory().unwrap_or((2f64.powi(47), "to any process"));
    let mut problem =
        format!("this needs about {}, but {} is available {limit}", size(bytes), size(available));
    if limit.contains("ulimit") {
        problem += &format!(" after {} for each of --threads", size(RESERVED_PER_THREAD));
    }
    problem += &format!("; {remedy}");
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
