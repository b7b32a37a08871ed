//! TIFF pictures. `image` reads too few of the kinds that scanners and instruments write, so the
//! samples come straight from the `tiff` crate.

use std::io::Cursor;

use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::{ByteOrder, Tag};

use super::data::reserve;
use super::picture::{MOST_PIXELS, Pixels, check_size, luma, unreadable};
use super::{Error, Result};

/// No compression of grey levels or colours packs more bytes into one.
const MOST_PACKING: u64 = 1 << 13;

type File<'a> = Decoder<Cursor<&'a [u8]>>;

/// Whether a file starts as TIFF or BigTIFF does.
pub(super) fn has_magic(bytes: &[u8]) -> bool {
    matches!(bytes, [b'I', b'I', b'*' | b'+', 0, ..] | [b'M', b'M', 0, b'*' | b'+', ..])
}

pub(super) fn read(bytes: &[u8], invert: bool) -> Result<Pixels> {
    let (mut file, patched);
    file = open(bytes)?;
    let mut palette = None;
    if number(&mut file, Tag::PhotometricInterpretation)? == Some(3) {
        palette = Some(file.get_tag_u16_vec(Tag::ColorMap).map_err(unreadable)?);
        patched = as_grey(bytes, &mut file).ok_or_else(|| unreadable("its tags are damaged"))?;
        file = open(&patched)?;
    }
    let kind = file.colortype().map_err(unreadable)?;
    let (colours, channels) = match kind {
        ColorType::Gray(_) => (1, 1),
        ColorType::GrayA(_) | ColorType::Multiband { num_samples: 2, .. } => (1, 2),
        ColorType::RGB(_) | ColorType::YCbCr(_) => (3, 3),
        ColorType::RGBA(_) => (3, 4),
        ColorType::CMYK(_) => (4, 4),
        ColorType::CMYKA(_) => (4, 5),
        _ => return Err(Error::new("is neither grey, palette, RGB nor CMYK; save it as one")),
    };
    let extra = file.find_tag_unsigned_vec::<u16>(Tag::ExtraSamples).map_err(unreadable)?;
    let premultiplied = extra.is_some_and(|extra| extra.first() == Some(&1));
    let samples = Samples::read(&mut file, kind.bit_depth(), channels, bytes.len())?;

    let (shape, full) = (samples.shape, samples.full);
    let levels = |y: usize, x: usize| {
        let sample = |channel: usize| samples.get(y, x, channel);
        let grey = match (&palette, kind) {
            (Some(map), _) => {
                let entry = |part: usize| map.get(part * map.len() / 3 + sample(0) as usize);
                let level = |part| entry(part).map_or(f64::NAN, |&level| f64::from(level));
                luma([0, 1, 2].map(level)) / 65535.0 * full
            }
            (_, ColorType::RGB(_) | ColorType::RGBA(_)) => luma([0, 1, 2].map(sample)),
            _ if colours == 4 => {
                luma([0, 1, 2].map(|ink| full - sample(ink))) * (1.0 - sample(3) / full)
            }
            _ => sample(0),
        };
        let opacity = if channels > colours { sample(colours) / full } else { 1.0 };
        (if premultiplied { grey } else { grey * opacity }, opacity)
    };
    let orientation = number(&mut file, Tag::Orientation)?.unwrap_or(1);
    let (shape, places) = (turned(shape, orientation), || upright(shape, orientation));
    // An instrument's counts and floats have no white, so there the largest value stands for it.
    let white = match invert && channels == 1 && !samples.has_white {
        true => places().map(|(y, x)| levels(y, x).0).fold(0.0, f64::max),
        false => full,
    };
    let mut values = Vec::new();
    reserve(&mut values, shape[0] * shape[1])?;
    let mass = |(light, opacity): (f64, f64)| if invert { white * opacity - light } else { light };
    values.extend(places().map(|(y, x)| mass(levels(y, x))));
    Ok(Pixels { shape, values, white: if samples.has_white { full } else { 1.0 } })
}

fn number(file: &mut File<'_>, tag: Tag) -> Result<Option<u32>> {
    file.find_tag_unsigned(tag).map_err(unreadable)
}

/// Opens the one page that is neither a thumbnail nor a mask.
fn open(bytes: &[u8]) -> Result<File<'_>> {
    const THUMBNAIL_OR_MASK: u32 = 0b101;
    let mut limits = Limits::default();
    limits.decoding_buffer_size = 16 * MOST_PIXELS as usize;
    limits.intermediate_buffer_size = bytes.len();
    let mut file = Decoder::new(Cursor::new(bytes)).map_err(unreadable)?.with_limits(limits);
    let mut chosen = None;
    for page in 0.. {
        let purpose = number(&mut file, Tag::NewSubfileType)?.unwrap_or(0);
        if purpose & THUMBNAIL_OR_MASK == 0 && chosen.replace(page).is_some() {
            return Err(Error::new("has several pages; save one of them, or a volume as .npy"));
        }
        if !file.more_images() {
            break;
        }
        file.next_image().map_err(unreadable)?;
    }
    file.seek_to_image(chosen.unwrap_or(0)).map_err(unreadable)?;
    Ok(file)
}

/// A copy in which the open page claims to be grey. The decoder refuses a palette's indices.
fn as_grey(bytes: &[u8], file: &mut File<'_>) -> Option<Vec<u8>> {
    let word = match file.byte_order() {
        ByteOrder::LittleEndian => u16::to_le_bytes,
        ByteOrder::BigEndian => u16::to_be_bytes,
    };
    // The entries follow their count. Each is a tag, a type, a count and a value.
    let (lead, length, value) = if bytes[2..4].contains(&b'+') { (8, 20, 12) } else { (2, 12, 8) };
    let (mut copy, start) = (bytes.to_vec(), usize::try_from(file.ifd_pointer()?.0).ok()?);
    let mut entries = copy.get_mut(start + lead..)?.chunks_exact_mut(length);
    let entry =
        entries.find(|entry| entry[..2] == word(Tag::PhotometricInterpretation.to_u16()))?;
    *entry[value..].iter_mut().find(|byte| **byte == 3)? = 1;
    Some(copy)
}

/// The shape once the picture is turned as its orientation tag asks.
fn turned([height, width]: [usize; 2], orientation: u32) -> [usize; 2] {
    if (5..=8).contains(&orientation) { [width, height] } else { [height, width] }
}

/// The stored place of each pixel of the turned picture, row by row.
fn upright(stored: [usize; 2], orientation: u32) -> impl Iterator<Item = (usize, usize)> {
    let [height, width] = turned(stored, orientation);
    (0..height * width).map(move |at| {
        let (y, x) = (at / width, at % width);
        let (y, x) = if (5..=8).contains(&orientation) { (x, y) } else { (y, x) };
        (
            if matches!(orientation, 3 | 4 | 6 | 7) { stored[0] - 1 - y } else { y },
            if matches!(orientation, 2 | 3 | 7 | 8) { stored[1] - 1 - x } else { x },
        )
    })
}

/// A page's samples, as the file stores them.
struct Samples {
    data: DecodingResult,
    shape: [usize; 2],
    bits: usize,
    /// Samples from one row, pixel and channel to the next.
    strides: [usize; 3],
    /// The largest level, and whether it stands for white.
    full: f64,
    has_white: bool,
}

impl Samples {
    fn read(file: &mut File<'_>, bits: u8, channels: usize, size: usize) -> Result<Self> {
        if !bits.is_power_of_two() {
            return Err(Error::new(format_args!("has {bits} bits a sample; save it with 16")));
        }
        let (bits, (width, height)) = (usize::from(bits), file.dimensions().map_err(unreadable)?);
        let packing = match number(file, Tag::Compression)? {
            None | Some(1) => 1,
            // A fax codes a blank row in one bit.
            _ if bits == 1 => u64::from(width),
            _ => MOST_PACKING,
        };
        let most = (8 * size as u64).saturating_mul(packing) / (bits * channels) as u64;
        check_size(width, height, most)?;
        let mut data = DecodingResult::U8(Vec::new());
        let layout = file.read_image_to_buffer(&mut data).map_err(unreadable)?;
        if data.as_buffer(0).byte_len() < layout.complete_len {
            return Err(unreadable("its planes are too large"));
        }
        let samples =
            |bytes: Option<std::num::NonZeroUsize>| 8 * bytes.map_or(0, usize::from) / bits;
        let strides = match layout.planes {
            1 => [samples(layout.row_stride), channels, 1],
            _ => [samples(layout.row_stride), 1, samples(layout.plane_stride)],
        };
        let is_float = matches!(
            data,
            DecodingResult::F16(_) | DecodingResult::F32(_) | DecodingResult::F64(_)
        );
        let has_white = matches!(data, DecodingResult::U8(_) | DecodingResult::U16(_));
        let full = if is_float { 1.0 } else { (bits as f64).exp2() - 1.0 };
        Ok(Self { data, shape: [height as usize, width as usize], bits, strides, full, has_white })
    }

    fn get(&self, y: usize, x: usize, channel: usize) -> f64 {
        let (at, bits) =
            (y * self.strides[0] + x * self.strides[1] + channel * self.strides[2], self.bits);
        match &self.data {
            DecodingResult::U8(data) => {
                f64::from(data[at * bits / 8] << (at * bits % 8) >> (8 - bits))
            }
            DecodingResult::U16(data) => data[at].into(),
            DecodingResult::U32(data) => data[at].into(),
            DecodingResult::U64(data) => data[at] as f64,
            DecodingResult::I8(data) => data[at].into(),
            DecodingResult::I16(data) => data[at].into(),
            DecodingResult::I32(data) => data[at].into(),
            DecodingResult::I64(data) => data[at] as f64,
            DecodingResult::F16(data) => data[at].into(),
            DecodingResult::F32(data) => data[at].into(),
            DecodingResult::F64(data) => data[at],
        }
    }
}
