//! Replaces a file all at once, so that a failure leaves the old one as it was.
//!
//! The new contents are written to a draft without a name, which the system removes however the
//! process ends. Once complete it is renamed over the file, or copied into a file that a rename
//! would change in other ways: one with hard links or another owner, or in a read-only folder.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, TempPath};

use super::{Error, Result};

/// Bytes gathered for each write to the system.
const BUFFER: usize = 1 << 18;

/// Writes a file, which changes only once `write` has succeeded. A symbolic link is followed, even
/// to a file that does not exist yet. An existing file keeps its permissions, owner and hard links.
pub fn write_atomically(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    let fill = |file: &File| {
        let mut stream = BufWriter::with_capacity(BUFFER, file);
        write(&mut stream).and_then(|()| stream.flush())
    };
    let outcome = Draft::open(path).and_then(|draft| match draft {
        Some(draft) => fill(&draft.file).and_then(|()| draft.publish()),
        None => fill(&OpenOptions::new().write(true).open(path)?),
    });
    outcome.map_err(|error| unwritable(path, &error))
}

/// Tries all that writing would, short of touching the file.
pub(super) fn check_writable(path: &Path) -> Result<()> {
    Draft::open(path).map(drop).map_err(|error| unwritable(path, &error))
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    Error::about(path, format_args!("cannot be written: {error}"))
}

/// The absolute path that writing to `path` reaches, whether or not a file is there yet.
pub fn destination(path: &Path) -> io::Result<PathBuf> {
    /// Linux's own limit.
    const MOST_LINKS: usize = 40;
    let mut path = std::path::absolute(path)?;
    for _ in 0..MOST_LINKS {
        let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
        let folder = folder.ok_or_else(|| io::Error::other("its folder does not exist"))?;
        match fs::read_link(&path) {
            Ok(link) => path = folder.join(link),
            Err(_) => return Ok(folder.join(path.file_name().unwrap_or_default())),
        }
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

struct Draft {
    file: File,
    target: PathBuf,
    /// The file that is there now.
    existing: Option<File>,
    /// Whether the draft could take the existing file's place with nothing else changed.
    may_rename: bool,
}

impl Draft {
    /// Nothing for a pipe or a device, which must be written directly.
    fn open(path: &Path) -> io::Result<Option<Self>> {
        let existing = match fs::metadata(path) {
            Ok(metadata) if metadata.is_dir() => return Err(io::Error::other("it is a folder")),
            Ok(metadata) if !metadata.is_file() => return Ok(None),
            Ok(metadata) if metadata.permissions().readonly() => {
                return Err(io::Error::other("it is read-only"));
            }
            Ok(_) => Some(OpenOptions::new().write(true).open(path)?),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        let target = destination(path)?;
        let (file, may_rename) = match (nameless_beside(&target), &existing) {
            (Ok(file), Some(existing)) => {
                let is_alike = imitate(&file, existing).is_ok();
                (file, is_alike)
            }
            (Err(_), Some(_)) => (tempfile::tempfile()?, false),
            (file, None) => (file?, true),
        };
        Ok(Some(Self { file, target, existing, may_rename }))
    }

    fn publish(self) -> io::Result<()> {
        // A file that is mounted on its own, as in a container, cannot be renamed over.
        let rename = || self.name()?.persist(&self.target).map_err(|failure| failure.error);
        let Some(existing) = &self.existing else { return rename() };
        match self.may_rename.then(rename) {
            Some(Err(error)) if error.kind() != io::ErrorKind::ResourceBusy => Err(error),
            Some(Ok(())) => Ok(()),
            _ => self.copy_into(existing),
        }
    }

    /// Gives the draft a name beside the target, or else a copy of it.
    fn name(&self) -> io::Result<TempPath> {
        #[cfg(target_os = "linux")]
        {
            use rustix::fs::{AtFlags, CWD, linkat};
            use std::os::fd::AsRawFd;
            self.file.sync_all()?;
            let handle = format!("/proc/self/fd/{}", self.file.as_raw_fd());
            let link = |name: &Path| Ok(linkat(CWD, &handle, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
            if let Ok(named) = named_beside(&self.target, link) {
                return Ok(named.into_temp_path());
            }
        }
        let copy = named_beside(&self.target, create)?;
        imitate(copy.as_file(), self.existing.as_ref().unwrap_or(copy.as_file()))?;
        self.copy_into(copy.as_file())?;
        Ok(copy.into_temp_path())
    }

    fn copy_into(&self, mut other: &File) -> io::Result<()> {
        (&self.file).rewind()?;
        let length = io::copy(&mut &self.file, &mut other)?;
        other.set_len(length)?;
        other.sync_all()
    }
}

/// A new file with the permissions of an ordinary one, not those of a private temporary one.
fn create(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).open(path)
}

fn named_beside<T>(
    target: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<NamedTempFile<T>> {
    tempfile::Builder::new().prefix(".slalom-").make_in(target.parent().unwrap_or(target), make)
}

fn nameless_beside(target: &Path) -> io::Result<File> {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{Mode, OFlags, open};
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        if let Ok(file) = open(target.parent().unwrap_or(target), flags, Mode::from(0o666)) {
            return Ok(file.into());
        }
    }
    named_beside(target, create).map(NamedTempFile::into_file)
}

/// Gives `draft` the owner and permissions of `existing`. Fails if it still cannot stand in for it.
fn imitate(draft: &File, existing: &File) -> io::Result<()> {
    let metadata = existing.metadata()?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let own = draft.metadata()?;
        if metadata.nlink() > 1 {
            return Err(io::ErrorKind::TooManyLinks.into());
        } else if (own.uid(), own.gid()) != (metadata.uid(), metadata.gid()) {
            fchown(draft, Some(metadata.uid()), Some(metadata.gid()))?;
        }
    }
    draft.set_permissions(metadata.permissions())
}
