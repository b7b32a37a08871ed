//! The C interface. It converts arguments and holds no mathematics; `include/slalom.h` is made from
//! it, doc comments included.
//!
//! Every `unsafe` block here rests on the header's contract: a pointer that is not null has the
//! length that its field states, and nothing else writes there during the call.

#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod barycenter;
mod blocks;
mod call;
mod constrained;
mod cost;
mod memory;
mod model;
mod operator;
mod options;
mod report;
mod transport;

use std::ffi::c_char;

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn slalom_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
