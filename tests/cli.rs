//! The command and its file formats.

mod command;
mod files;
