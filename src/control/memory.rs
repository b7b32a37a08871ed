//! The one memory budget, which readers, kernels and results all consult.
//!
//! An allocator that runs out ends the process, and one that promises too much has the system end it
//! when the pages are touched. So whatever grows with the problem asks here first, and is refused
//! with [`Error::TooLarge`]. On Linux the budget is the least of the machine's memory, the limits of
//! the process's control groups, and `ulimit -v` and `-d`. Swap counts as far as the groups allow
//! it. Elsewhere only the allocator is asked.
//!
//! ```
//! let error = slalom::memory::require("the plan", 1e30, "use fewer points").unwrap_err();
//! assert!(error.to_string().ends_with("use fewer points"));
//! ```

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use crate::{Error, Result};

/// Bytes kept back for stacks, buffers and the other small things that do not ask.
const RESERVE: f64 = 16.0 * 1048576.0;
/// Requests below this many bytes are granted unseen: asking the system would cost more than they do.
const SMALL: f64 = 1048576.0;

/// The way out when even a solve's vectors do not fit.
pub(crate) const FEWER_POINTS: &str = "raise the limit, or use fewer points or cells";

static PHYSICAL: LazyLock<f64> = LazyLock::new(|| physical_limit(Path::new("/")));

/// The most bytes that this process may hold, or infinity if the system does not say.
///
/// It does not move as the process works, so a choice of method that rests on it can be repeated.
pub fn limit() -> f64 {
    resource_limits().into_iter().fold(*PHYSICAL, f64::min)
}

/// The bytes that this process can still take: what its limits leave beside what it holds now.
pub fn available() -> f64 {
    let status = read_to_string("/proc/self/status").unwrap_or_default();
    let held = |name| kibibytes(&status, name).unwrap_or(0.0);
    let [address_space, data] = resource_limits();
    let physical = *PHYSICAL - held("RssAnon:") - held("RssShmem:") - held("VmSwap:");
    let least = physical.min(address_space - held("VmSize:")).min(data - held("VmData:"));
    (least - RESERVE).max(0.0)
}

/// Whether `bytes` more can be had now. No page is touched, so the answer takes microseconds.
pub fn fits(bytes: f64) -> bool {
    if bytes < SMALL {
        return true;
    }
    let mut probe = Vec::<u8>::new();
    let granted = bytes <= available() && probe.try_reserve_exact(bytes as usize).is_ok();
    // Without this the optimiser may drop the unused allocation and assume that it succeeded.
    std::hint::black_box(&probe);
    granted
}

/// Refuses `what` unless its `bytes` [fit](fits). The error ends with `alternative`, the way out.
pub fn require(what: &str, bytes: f64, alternative: &'static str) -> Result<()> {
    if fits(bytes) {
        return Ok(());
    }
    Err(Error::TooLarge { what: what.to_owned(), bytes, alternative })
}

/// A size as people say it, such as `244 MiB` or `7.5 GiB`.
pub(crate) fn describe(bytes: f64) -> String {
    match bytes / 1048576.0 {
        mebibytes @ ..1024.0 => format!("{:.0} MiB", mebibytes.ceil()),
        mebibytes => format!("{:.1} GiB", mebibytes / 1024.0),
    }
}

/// The soft limits on address space and on data. A process can change them, so they are read anew.
fn resource_limits() -> [f64; 2] {
    let limits = read_to_string("/proc/self/limits").unwrap_or_default();
    ["Max address space", "Max data size"].map(|name| field(&limits, name).unwrap_or(f64::INFINITY))
}

/// The memory and swap that the machine has and the process's control groups allow.
fn physical_limit(root: &Path) -> f64 {
    let read = |path: &Path| read_to_string(root.join(path)).unwrap_or_default();
    let (machine, groups) = (read("proc/meminfo".as_ref()), read("proc/self/cgroup".as_ref()));
    // The least limit in `file` over a group and its ancestors. Version 2 has the empty controller.
    let tightest = |controller: &str, file: &str| {
        let group = groups.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
            controllers.split(',').any(|name| name == controller).then_some(Path::new(group))
        });
        let mount = Path::new("sys/fs/cgroup").join(controller);
        let folders = group.into_iter().flat_map(Path::ancestors);
        let limits = folders.filter_map(|folder| field(&read(&mount.join(folder).join(file)), ""));
        limits.fold(f64::INFINITY, f64::min)
    };
    let memory = (kibibytes(&machine, "MemTotal:").unwrap_or(f64::INFINITY))
        .min(tightest("", "memory.max"))
        .min(tightest("memory", "memory.limit_in_bytes"));
    let swap =
        kibibytes(&machine, "SwapTotal:").unwrap_or(0.0).min(tightest("", "memory.swap.max"));
    (memory + swap).min(tightest("memory", "memory.memsw.limit_in_bytes"))
}

/// The number after `name` at the start of a line.
fn field(text: &str, name: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

fn kibibytes(text: &str, name: &str) -> Option<f64> {
    field(text, name).map(|count| 1024.0 * count)
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    #[test]
    fn the_tightest_limit_holds_and_swap_counts_where_it_is_allowed() {
        let root = tempfile::tempdir().unwrap();
        let with = |name: &str, text: &str| {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
            super::physical_limit(root.path())
        };
        assert_eq!(with("proc/self/cgroup", "4:memory:/job\n0::/jobs/one\n"), f64::INFINITY);
        assert_eq!(with("proc/meminfo", "MemTotal:   8 kB\nSwapTotal:  1 kB\n"), 9216.0);
        assert_eq!(with("sys/fs/cgroup/jobs/one/memory.max", "max\n"), 9216.0);
        assert_eq!(with("sys/fs/cgroup/jobs/memory.max", "5000\n"), 6024.0);
        assert_eq!(with("sys/fs/cgroup/memory/job/memory.limit_in_bytes", "3000\n"), 4024.0);
        assert_eq!(with("sys/fs/cgroup/memory/job/memory.memsw.limit_in_bytes", "3500\n"), 3500.0);
        assert_eq!(with("sys/fs/cgroup/jobs/memory.swap.max", "0\n"), 3000.0);
    }
}
