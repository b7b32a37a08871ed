//! TIFF pictures and volumes. `image` reads too few of the kinds that scanners and instruments
//! write, so the `tiff` crate unpacks the samples and their meaning is worked out here.

mod page;
mod samples;

use std::io::Cursor;

use tiff::decoder::{Decoder, Limits};
use tiff::tags::Tag;

use super::data::reserve;
use super::error::counted;
use super::picture::{MOST_PIXELS, Pixels, luma, unreadable};
use super::{Error, Result, Role};
use page::{Colour, Page};
use samples::Samples;

/// Bits of `NewSubfileType`.
const THUMBNAIL: u32 = 0b001;
const MASK: u32 = 0b100;

type File<'a> = Decoder<Cursor<&'a [u8]>>;

/// Whether a file starts as TIFF or BigTIFF does.
pub(super) fn has_magic(bytes: &[u8]) -> bool {
    matches!(bytes, [b'I', b'I', b'*' | b'+', 0, ..] | [b'M', b'M', 0, b'*' | b'+', ..])
}

pub(super) fn read(mut bytes: Vec<u8>, invert: bool, role: Role) -> Result<Pixels> {
    let (pages, mask, mut notes) = find_pages(&bytes, role)?;
    pages.iter().chain(&mask).try_for_each(|page| page.simplify(&mut bytes))?;
    let mut file = open(&bytes)?;
    let mask = mask.map(|page| Samples::read(&mut file, &page, bytes.len())).transpose()?;
    let first = &pages[0];
    let [height, width] = first.upright_shape();
    let (mut values, mut missing) = (Vec::new(), 0);
    let (mut full, mut has_white) = (1.0, true);
    for page in &pages {
        let samples = Samples::read(&mut file, page, bytes.len())?;
        (full, has_white) = (samples.full, samples.has_white);
        if values.is_empty() {
            reserve(&mut values, pages.len() * height * width)?;
        }
        // An instrument's counts and floats have no white: they are inverted below.
        let invert = invert && (has_white || !first.is_plain_grey());
        values.extend(page.orientation.places(page.shape).map(|(y, x)| {
            let sample = |channel: usize| samples.get(y, x, channel);
            let is_absent = |no_data| (0..page.colours()).all(|at| samples.is(sample(at), no_data));
            if page.no_data.is_some_and(is_absent)
                || mask.as_ref().is_some_and(|mask| mask.get(y, x, 0) == 0.0)
            {
                missing += 1;
                return ABSENT;
            }
            let opacity = page.opacity.map_or(1.0, |at| sample(at) / full);
            let light = grey(page, sample, full) * if page.premultiplied { 1.0 } else { opacity };
            if invert { full * opacity - light } else { light }
        }));
    }
    if invert && !has_white && first.is_plain_grey() {
        let largest = values.iter().copied().fold(0.0, f64::max);
        let present = values.iter_mut().filter(|value| **value != ABSENT);
        present.for_each(|value| *value = largest - *value);
    }
    notes.extend(first.note());
    if missing > 0 {
        let why = first.no_data.map_or("masked".into(), |value| format!("of no data ({value:?})"));
        let pixels = format!("{} {why}", counted(missing, "pixel"));
        if role == Role::Matrix {
            return Err(Error::new(format_args!("has {pixels}, where a matrix needs numbers")));
        }
        values.iter_mut().filter(|value| **value == ABSENT).for_each(|value| *value = 0.0);
        notes.push(format!("gave no mass to {pixels}"));
    }
    let shape = [pages.len(), height, width][usize::from(pages.len() == 1)..].to_vec();
    Ok(Pixels { shape, values, white: if has_white { full } else { 1.0 }, notes })
}

/// Stands for a pixel without data until the others are settled.
const ABSENT: f64 = f64::MIN;

/// A pixel's grey level, from 0 to `full`.
fn grey(page: &Page, sample: impl Fn(usize) -> f64, full: f64) -> f64 {
    match &page.colour {
        Colour::Grey | Colour::YCbCr => sample(0),
        Colour::WhiteIsZero => full - sample(0),
        Colour::Rgb => luma([0, 1, 2].map(sample)),
        Colour::Cmyk => luma([0, 1, 2].map(|ink| full - sample(ink))) * (1.0 - sample(3) / full),
        Colour::Palette(map) => {
            let entry =
                |part: usize| map.get((part * map.len() / 3).checked_add(sample(0) as usize)?);
            let level = |part| entry(part).map_or(f64::NAN, |&level| f64::from(level));
            luma([0, 1, 2].map(level)) / 65535.0 * full
        }
    }
}

fn open(bytes: &[u8]) -> Result<File<'_>> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = 16 * MOST_PIXELS as usize;
    limits.intermediate_buffer_size = bytes.len();
    Ok(Decoder::new(Cursor::new(bytes)).map_err(unreadable)?.with_limits(limits))
}

fn number(file: &mut File<'_>, tag: Tag) -> Result<Option<u32>> {
    file.find_tag_unsigned(tag).map_err(unreadable)
}

/// The pages that are neither thumbnails nor masks, the mask of a single page, and any notes.
fn find_pages(bytes: &[u8], role: Role) -> Result<(Vec<Page>, Option<Page>, Vec<String>)> {
    let mut file = open(bytes)?;
    let description = file.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let (mut pages, mut mask) = (Vec::new(), None);
    for index in 0.. {
        match number(&mut file, Tag::NewSubfileType)?.unwrap_or(0) & (THUMBNAIL | MASK) {
            0 => pages.push(Page::describe(&mut file, index)?),
            MASK => mask = Some(Page::describe(&mut file, index)?),
            _ => {}
        }
        if !file.more_images() {
            break;
        }
        file.next_image().map_err(unreadable)?;
    }
    if pages.is_empty() {
        file.seek_to_image(0).map_err(unreadable)?;
        (pages, mask) = (vec![Page::describe(&mut file, 0)?], None);
    }
    let count = pages.len();
    if count > 1 && role != Role::Grid {
        return Err(Error::new(format_args!("has {count} pages; pass --grid if it is a volume")));
    }
    if let Some(odd) = pages.iter().position(|page| !page.is_like(&pages[0])) {
        let cause = "differs from the first in size or kind, so the pages are no volume";
        return Err(Error::at(format_args!("page {}", odd + 1), cause));
    }
    let notes = Vec::from_iter(check_stack(&description, count)?);
    let mask = mask.filter(|mask| count == 1 && mask.shape == pages[0].shape);
    Ok((pages, mask, notes))
}

/// Refuses pages that ImageJ, OME or tifffile describe as running along several axes. Returns a
/// note if their one axis is said to be channels, as is the default of some writers.
fn check_stack(description: &str, pages: usize) -> Result<Option<String>> {
    let length = |keys: &[&str]| {
        let after = keys.iter().find_map(|key| description.split_once(key))?.1;
        after.split(|c: char| !c.is_ascii_digit()).next()?.parse::<usize>().ok()
    };
    if length(&["\nimages="]).is_some_and(|images| images > pages) {
        return Err(Error::new("is an ImageJ stack without its later pages; save it as BigTIFF"));
    }
    let channels = length(&["\nchannels=", " SizeC=\""]);
    let others = [&["\nslices=", " SizeZ=\""][..], &["\nframes=", " SizeT=\""], &["{\"shape\": ["]];
    let lengths = others.map(length).into_iter().chain([channels]).flatten();
    let lengths: Vec<_> = lengths.filter(|&length| length > 1).collect();
    if pages > 1 && !lengths.is_empty() && !lengths.contains(&pages) {
        let cause = "its pages mix channels, slices or times; save one channel at one time";
        return Err(Error::new(cause));
    }
    Ok((pages > 1 && channels == Some(pages))
        .then(|| format!("read its {pages} channels as slices")))
}
