//! A page's samples, unpacked but in the type and order that the file has them.

use tiff::decoder::DecodingResult::{self, F16, F32, F64, I8, I16, I32, I64, U8, U16, U32, U64};
use tiff::tags::Tag;

use super::page::Page;
use super::{File, number};
use crate::io::data::require;
use crate::io::picture::{check_size, unreadable};
use crate::io::{Error, Result};

/// No compression of grey levels or colours packs more bytes into one.
const MOST_PACKING: u64 = 1 << 13;

pub(super) struct Samples {
    data: DecodingResult,
    bits: usize,
    /// Samples from one row, pixel and channel to the next.
    strides: [usize; 3],
    /// The tiles' height and width, and how many lie across the picture.
    tiles: Option<([usize; 2], usize)>,
    /// The largest level, and whether it stands for white.
    pub full: f64,
    pub has_white: bool,
}

impl Samples {
    /// Reads a [simplified](Page::simplify) page of a file of `size` bytes.
    pub fn read(file: &mut File<'_>, page: &Page, size: usize) -> Result<Self> {
        let (bits, [height, width]) = (usize::from(page.bits), page.shape);
        if !bits.is_power_of_two() {
            return Err(Error::new(format_args!("has {bits} bits a sample; save it with 16")));
        }
        file.seek_to_image(page.index).map_err(unreadable)?;
        let packing = match number(file, Tag::Compression)? {
            None | Some(1) => 1,
            // A fax codes a blank row in one bit.
            _ if bits == 1 => width as u64,
            _ => MOST_PACKING,
        };
        let most = (8 * size as u64).saturating_mul(packing) / (bits * page.channels) as u64;
        check_size(width as u32, height as u32, most)?;
        let stacked = page.stacked_shape();
        check_size(stacked[1] as u32, stacked[0] as u32, most)?;
        require(file.image_buffer_layout().map_err(unreadable)?.complete_len as f64)?;
        let mut data = U8(Vec::new());
        let layout = file.read_image_to_buffer(&mut data).map_err(unreadable)?;
        if data.as_buffer(0).byte_len() < layout.complete_len {
            return Err(unreadable("its planes are too large"));
        }
        let row = 8 * layout.row_stride.map_or(0, usize::from) / bits;
        let strides =
            if page.is_planar { [row, 1, stacked[0] * row] } else { [row, page.channels, 1] };
        let tiles = page.tile.map(|tile| (tile, width.div_ceil(tile[1])));
        let is_float = matches!(data, F16(_) | F32(_) | F64(_));
        let has_white = matches!(data, U8(_) | U16(_));
        let full = if is_float { 1.0 } else { (bits as f64).exp2() - 1.0 };
        Ok(Self { data, bits, strides, tiles, full, has_white })
    }

    pub fn get(&self, y: usize, x: usize, channel: usize) -> f64 {
        let (y, x) = self.tiles.map_or((y, x), |([height, width], across)| {
            ((y / height * across + x / width) * height + y % height, x % width)
        });
        let at = y * self.strides[0] + x * self.strides[1] + channel * self.strides[2];
        let bits = self.bits;
        match &self.data {
            U8(data) => f64::from(data[at * bits / 8] << (at * bits % 8) >> (8 - bits)),
            U16(data) => data[at].into(),
            U32(data) => data[at].into(),
            U64(data) => data[at] as f64,
            I8(data) => data[at].into(),
            I16(data) => data[at].into(),
            I32(data) => data[at].into(),
            I64(data) => data[at] as f64,
            F16(data) => data[at].into(),
            F32(data) => data[at].into(),
            F64(data) => data[at],
        }
    }

    /// Whether a sample is the `value` that a tag spells in decimal. The ends of the range of
    /// `f32` are often spelled with too few digits.
    pub fn is(&self, sample: f64, value: f64) -> bool {
        let is_single = matches!(self.data, F32(_));
        let is_near_end = value.abs() > 1e38 && (sample / value - 1.0).abs() < 1e-5;
        sample == value
            || (sample.is_nan() && value.is_nan())
            || (is_single && (sample as f32 == value as f32 || is_near_end))
    }
}
