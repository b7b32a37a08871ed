//! Reading and writing the caller's memory.

use std::mem::MaybeUninit;
use std::{ptr, slice};

use slalom::{Error, Result};

/// No struct will grow past this, so a larger `size` was never set.
const LARGEST_STRUCT: usize = 4096;

/// The `size` with which a struct that can grow begins.
pub unsafe fn declared_size<T>(name: &'static str, pointer: *const T) -> Result<usize> {
    // SAFETY: `size` is the first field of every such struct.
    match unsafe { borrow(name, pointer.cast::<usize>(), 1) }?[0] {
        size @ 1..=LARGEST_STRUCT if size.is_multiple_of(align_of::<T>()) => Ok(size),
        size => Err(Error::invalid(name, format!("its size is {size}; set it to its sizeof"))),
    }
}

/// Copies a struct that may come from an older or a newer header. Fields that the caller lacks are
/// zero, which must be valid for `T`. Fields that this version lacks must have been left at zero.
pub unsafe fn read<T>(name: &'static str, pointer: *const T) -> Result<T> {
    // SAFETY: the caller's struct has the size that it declares.
    let bytes = unsafe { borrow(name, pointer.cast::<u8>(), declared_size(name, pointer)?) }?;
    let (known, unknown) = bytes.split_at(bytes.len().min(size_of::<T>()));
    if unknown.iter().any(|&byte| byte != 0) {
        return Err(Error::invalid(name, "it sets fields that need a newer libslalom"));
    }
    let mut value = MaybeUninit::<T>::zeroed();
    // SAFETY: `known` is no longer than a `T`, whose fields are numbers and nullable pointers.
    unsafe {
        ptr::copy_nonoverlapping(known.as_ptr(), value.as_mut_ptr().cast(), known.len());
        Ok(value.assume_init())
    }
}

/// An input that must be there, unless it is empty.
pub unsafe fn borrow<'a, T>(
    name: &'static str,
    pointer: *const T,
    length: usize,
) -> Result<&'a [T]> {
    if length == 0 {
        return Ok(&[]);
    }
    check(name, pointer, length)?;
    // SAFETY: checked as far as can be; the length is the caller's word.
    Ok(unsafe { slice::from_raw_parts(pointer, length) })
}

/// An input that may be null.
pub unsafe fn optional<'a, T>(
    name: &'static str,
    pointer: *const T,
    length: usize,
) -> Result<Option<&'a [T]>> {
    // SAFETY: as for `borrow`.
    (!pointer.is_null()).then(|| unsafe { borrow(name, pointer, length) }).transpose()
}

/// An output that may be null.
pub unsafe fn output<'a, T>(
    name: &'static str,
    pointer: *mut T,
    length: usize,
) -> Result<Option<&'a mut [T]>> {
    if pointer.is_null() {
        return Ok(None);
    }
    check(name, pointer, length)?;
    // SAFETY: as for `borrow`. The one input that it may overlap, the warm start, was copied.
    Ok(Some(unsafe { slice::from_raw_parts_mut(pointer, length) }))
}

/// Fills an output, if it was asked for.
pub unsafe fn write<T: Copy>(name: &'static str, pointer: *mut T, values: &[T]) -> Result<()> {
    // SAFETY: as for `output`.
    if let Some(out) = unsafe { output(name, pointer, values.len()) }? {
        out.copy_from_slice(values);
    }
    Ok(())
}

/// Frees what a handle holds, unless it is null.
pub unsafe fn free<T>(handle: *mut std::ffi::c_void) {
    if !handle.is_null() {
        // SAFETY: the handle is a box of `T` that the caller was given, and now gives up.
        drop(unsafe { Box::from_raw(handle.cast::<T>()) });
    }
}

fn check<T>(name: &'static str, pointer: *const T, length: usize) -> Result<()> {
    let fault = match () {
        () if pointer.is_null() => "the pointer is NULL",
        () if !pointer.is_aligned() => "the pointer is not aligned",
        () if length > isize::MAX as usize / size_of::<T>() => {
            "its length is negative or too large"
        }
        () => return Ok(()),
    };
    Err(Error::invalid(name, fault))
}

/// The option that a constant of the header stands for.
pub fn choice<T: Copy>(name: &'static str, code: i64, options: &[(i64, T)]) -> Result<T> {
    let found = options.iter().find(|option| option.0 == code).map(|option| option.1);
    found.ok_or_else(|| Error::invalid(name, format!("{code} is not one of its constants")))
}

/// A field's value, unless it was left at zero.
pub fn given<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}
