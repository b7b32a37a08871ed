//! Files as people save them, broken files, and outputs.

mod arrays;
mod mutations;
mod outputs;
mod pictures;
mod tables;
mod tiffs;
mod workbooks;

use slalom::io::{Array, Data, Reader, Result, Role};

/// Saves `bytes` under `name` and reads them back.
fn read(reader: &Reader, name: &str, bytes: impl AsRef<[u8]>, role: Role) -> Result<Data> {
    let (file, part) = name.split_at(name.find('#').unwrap_or(name.len()));
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(file), bytes).unwrap();
    reader.read(folder.path().join(format!("{file}{part}")), role)
}

#[track_caller]
fn array(name: &str, bytes: impl AsRef<[u8]>) -> Array {
    read(&Reader::new(), name, bytes, Role::Matrix).unwrap().into_array().unwrap()
}

/// Checks that a file is refused with a message that names it and has each of `words`.
#[track_caller]
fn assert_refused(name: &str, bytes: impl AsRef<[u8]>, role: Role, words: &[&str]) {
    let message = read(&Reader::new(), name, bytes, role).expect_err(words[0]).to_string();
    for word in words.iter().chain([&name]) {
        assert!(message.contains(word), "{message:?} lacks {word:?}");
    }
}
