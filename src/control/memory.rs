//! The most memory that this process may have. An allocator can promise more, and then the system
//! ends the process when the pages are touched.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

/// In bytes. It is infinite where the system does not say, which is anywhere but on Linux.
pub(crate) static LIMIT: LazyLock<f64> = LazyLock::new(|| limit(Path::new("/")));

/// The least of the machine's memory and the limits of the process's control groups, plus swap.
fn limit(root: &Path) -> f64 {
    let info = read_to_string(root.join("proc/meminfo")).unwrap_or_default();
    let field = |name: &str| {
        let kib = info.lines().find_map(|line| line.strip_prefix(name)?.strip_suffix("kB"));
        kib?.trim().parse::<f64>().ok().map(|kib| 1024.0 * kib)
    };
    let mut least = field("MemTotal:").unwrap_or(f64::INFINITY);
    for line in read_to_string(root.join("proc/self/cgroup")).unwrap_or_default().lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = read_to_string(root.join(mount).join(group).join(file)).unwrap_or_default();
            least = text.trim().parse().map_or(least, |bytes| least.min(bytes));
        }
    }
    least + field("SwapTotal:").unwrap_or(0.0)
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    #[test]
    fn the_tightest_limit_holds() {
        let root = tempfile::tempdir().unwrap();
        let with = |name: &str, text: &str| {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
            super::limit(root.path())
        };
        assert_eq!(with("proc/self/cgroup", "4:memory:/job\n0::/jobs/one\n"), f64::INFINITY);
        assert_eq!(with("proc/meminfo", "MemTotal:   8 kB\nSwapTotal:  1 kB\n"), 9216.0);
        assert_eq!(with("sys/fs/cgroup/jobs/one/memory.max", "max\n"), 9216.0);
        assert_eq!(with("sys/fs/cgroup/jobs/memory.max", "5000\n"), 6024.0);
        assert_eq!(with("sys/fs/cgroup/memory/job/memory.limit_in_bytes", "3000\n"), 4024.0);
    }
}
