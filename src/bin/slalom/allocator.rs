//! The last guard against running out of memory: exit status 2 and a message, not an abort.
//!
//! Whatever grows with the problem asks [`slalom::memory`] first, and is refused in its own words.
//! This catches the rest, such as the buffers of a decoder. Only Linux has it, since elsewhere that
//! budget learns its limit from allocations that fail.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use crate::console;

struct ExitWhenFull;

#[global_allocator]
static ALLOCATOR: ExitWhenFull = ExitWhenFull;

// SAFETY: each method hands its arguments to `System` and returns its answer, or does not return.
unsafe impl GlobalAlloc for ExitWhenFull {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

/// Printing a whole number allocates nothing.
#[inline]
fn granted(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        let mebibytes = size.div_ceil(1 << 20);
        let way_out = "raise the limit, or use smaller inputs";
        console::tell("error", format_args!("no memory for {mebibytes} MiB more; {way_out}"));
        std::process::exit(crate::BAD_INPUT.into());
    }
    block
}
