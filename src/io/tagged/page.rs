//! What a page's tags say, and rewriting them into a form that the decoder unpacks rightly.

use tiff::decoder::ChunkType;
use tiff::tags::Tag;

use super::{File, number};
use crate::io::error::counted;
use crate::io::picture::unreadable;
use crate::io::{Error, Result};

#[derive(PartialEq)]
pub(super) enum Colour {
    Grey,
    WhiteIsZero,
    /// All reds, then all greens, then all blues.
    Palette(Vec<u16>),
    Rgb,
    YCbCr,
    Cmyk,
}

pub(super) struct Page {
    /// Its number among all the file's directories, and where its own starts.
    pub index: usize,
    directory: usize,
    /// Height and width as stored.
    pub shape: [usize; 2],
    orientation: u32,
    pub colour: Colour,
    /// Samples of each pixel: colours, then extra ones.
    pub channels: usize,
    pub bits: u8,
    /// The channel that holds opacity, and whether the colours are multiplied by it already.
    pub opacity: Option<usize>,
    pub premultiplied: bool,
    pub no_data: Option<f64>,
    /// For tiles that hold one channel each: the rows from one channel's top to the next one's.
    pub plane_rows: Option<usize>,
    /// Where the strips or tiles are, if each of their bytes has its lowest bit first.
    reversed: Vec<(usize, usize)>,
}

impl Page {
    pub fn describe(file: &mut File<'_>, index: usize) -> Result<Self> {
        const JPEG: u32 = 7;
        let colour = match number(file, Tag::PhotometricInterpretation)? {
            Some(0) => Colour::WhiteIsZero,
            Some(1 | 4) => Colour::Grey,
            Some(2) => Colour::Rgb,
            Some(3) => Colour::Palette(file.get_tag_u16_vec(Tag::ColorMap).map_err(unreadable)?),
            Some(5) => Colour::Cmyk,
            Some(6) => Colour::YCbCr,
            _ => return Err(Error::new("is neither grey, palette, RGB nor CMYK; save it as one")),
        };
        let (width, height) = file.dimensions().map_err(unreadable)?;
        let channels = number(file, Tag::SamplesPerPixel)?.unwrap_or(1) as usize;
        let is_tiled = file.get_chunk_type() == ChunkType::Tile;
        let is_planar = channels > 1 && number(file, Tag::PlanarConfiguration)? == Some(2);
        let is_reversed = number(file, Tag::FillOrder)? == Some(2)
            && number(file, Tag::Compression)? != Some(JPEG);
        let mut list = |tag| -> Result<Vec<usize>> {
            Ok(file.find_tag_unsigned_vec(tag).map_err(unreadable)?.unwrap_or_default())
        };
        let (extras, bits) = (list(Tag::ExtraSamples)?, list(Tag::BitsPerSample)?);
        let reversed = match (is_reversed, is_tiled) {
            (false, _) => Vec::new(),
            (_, true) => {
                list(Tag::TileOffsets)?.into_iter().zip(list(Tag::TileByteCounts)?).collect()
            }
            _ => list(Tag::StripOffsets)?.into_iter().zip(list(Tag::StripByteCounts)?).collect(),
        };
        let no_data = file.get_tag_ascii_string(Tag::GdalNodata).unwrap_or_default();
        let mut page = Self {
            index,
            directory: file.ifd_pointer().map_or(0, |pointer| pointer.0 as usize),
            shape: [height as usize, width as usize],
            orientation: number(file, Tag::Orientation)?.unwrap_or(1),
            colour,
            channels,
            bits: bits.first().map_or(1, |&bits| bits as u8),
            opacity: None,
            premultiplied: false,
            no_data: no_data.trim().parse().ok(),
            plane_rows: (is_planar && is_tiled)
                .then(|| (height as usize).next_multiple_of(file.chunk_dimensions().1 as usize)),
            reversed,
        };
        if channels < page.colours() + extras.len() {
            return Err(unreadable("it has too few samples for its colours"));
        }
        // An extra sample of the kind 1 or 2 is opacity, and so is a lone one of no stated kind.
        let alpha = extras.iter().position(|kind| matches!(kind, 1 | 2));
        page.premultiplied = alpha.is_some_and(|at| extras[at] == 1);
        page.opacity = match alpha {
            Some(at) => Some(channels - extras.len() + at),
            None => (extras.is_empty() && channels == page.colours() + 1).then(|| channels - 1),
        };
        Ok(page)
    }

    pub fn colours(&self) -> usize {
        match self.colour {
            Colour::Rgb | Colour::YCbCr => 3,
            Colour::Cmyk => 4,
            _ => 1,
        }
    }

    pub fn is_plain_grey(&self) -> bool {
        self.colours() == 1 && self.opacity.is_none()
    }

    /// Whether the two can be slices of one volume.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.upright_shape(), self.channels, self.bits, self.colours())
            == (other.upright_shape(), other.channels, other.bits, other.colours())
    }

    pub fn note(&self) -> Option<String> {
        let unused = self.channels - self.colours() - usize::from(self.opacity.is_some());
        let skipped = counted(unused, "extra sample");
        (unused > 0).then(|| format!("skipped {skipped} of each pixel: neither colour nor opacity"))
    }

    /// Makes the page claim to be plain bands of grey, since the decoder refuses palettes, drops or
    /// garbles extra samples, knows one order of bits, and loses its place in planes of tiles.
    pub fn simplify(&self, bytes: &mut [u8]) -> Result<()> {
        let damaged = || unreadable("its tags are damaged");
        for &(start, length) in &self.reversed {
            let chunk = bytes.get_mut(start..start.saturating_add(length)).ok_or_else(damaged)?;
            chunk.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
        let mut set = |tag, value| self.set_tag(bytes, tag, value).ok_or_else(damaged);
        // YCbCr stays, so that the decoder refuses the subsampled forms that it cannot read.
        if self.colour != Colour::YCbCr || self.plane_rows.is_some() {
            set(Tag::PhotometricInterpretation, 1)?;
        }
        if let Some(rows) = self.plane_rows {
            // The planes' tiles come in the order of one tall picture's.
            set(Tag::ImageLength, rows.saturating_mul(self.channels))?;
            set(Tag::SamplesPerPixel, 1)?;
            set(Tag::BitsPerSample, self.bits.into())?;
            set(Tag::ExtraSamples, 0)?;
        }
        Ok(())
    }

    /// Replaces a tag's values with one, if the page has that tag.
    fn set_tag(&self, bytes: &mut [u8], tag: Tag, value: usize) -> Option<()> {
        const LONG: u64 = 4;
        let (is_little, is_big_tiff) = (bytes[0] == b'I', bytes[2..4].contains(&b'+'));
        let encode = |number: u64, width: usize| match is_little {
            true => number.to_le_bytes()[..width].to_vec(),
            false => number.to_be_bytes()[8 - width..].to_vec(),
        };
        // The entries follow their count. Each is a tag, a type, a count and a value.
        let (lead, word) = if is_big_tiff { (8, 8) } else { (2, 4) };
        let (count, entries) = bytes.get_mut(self.directory..)?.split_at_mut_checked(lead)?;
        let append = |count: usize, &byte: &u8| count << 8 | usize::from(byte);
        let count =
            if is_little { count.iter().rfold(0, append) } else { count.iter().fold(0, append) };
        let (name, value) = (encode(tag.to_u16().into(), 2), u32::try_from(value).ok()?);
        let fields = [encode(LONG, 2), encode(1, word), encode(value.into(), 4)].concat();
        for entry in entries.chunks_exact_mut(4 + 2 * word).take(count) {
            if entry[..2] == name {
                entry[2..][..fields.len()].copy_from_slice(&fields);
            }
        }
        Some(())
    }

    /// The shape once the page is turned as its orientation tag asks.
    pub fn upright_shape(&self) -> [usize; 2] {
        let [height, width] = self.shape;
        if (5..=8).contains(&self.orientation) { [width, height] } else { [height, width] }
    }

    /// The stored place of each pixel of the turned page, row by row.
    pub fn upright(&self) -> impl Iterator<Item = (usize, usize)> {
        let ([height, width], stored, orientation) =
            (self.upright_shape(), self.shape, self.orientation);
        (0..height * width).map(move |at| {
            let (y, x) = (at / width, at % width);
            let (y, x) = if (5..=8).contains(&orientation) { (x, y) } else { (y, x) };
            (
                if matches!(orientation, 3 | 4 | 6 | 7) { stored[0] - 1 - y } else { y },
                if matches!(orientation, 2 | 3 | 7 | 8) { stored[1] - 1 - x } else { x },
            )
        })
    }
}
