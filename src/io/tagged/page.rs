//! What a page's tags say, and rewriting them into a form that the decoder unpacks rightly.

use tiff::decoder::ChunkType;
use tiff::tags::Tag;

use super::{File, number};
use crate::io::error::counted;
use crate::io::picture::{Orientation, unreadable};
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
    pub orientation: Orientation,
    pub colour: Colour,
    /// Samples of each pixel: colours, then extra ones.
    pub channels: usize,
    pub bits: u8,
    /// The channel that holds opacity, and whether the colours are multiplied by it already.
    pub opacity: Option<usize>,
    pub premultiplied: bool,
    pub no_data: Option<f64>,
    /// The height and width of its tiles, if it has any, and whether each channel is stored apart.
    pub tile: Option<[usize; 2]>,
    pub is_planar: bool,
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
            orientation: Orientation(number(file, Tag::Orientation)?.unwrap_or(1)),
            colour,
            channels,
            bits: bits.first().map_or(1, |&bits| bits as u8),
            opacity: None,
            premultiplied: false,
            no_data: no_data.trim().parse().ok(),
            tile: is_tiled
                .then(|| file.chunk_dimensions())
                .map(|(width, height)| [height as usize, width as usize]),
            is_planar,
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

    /// The height and width of the tiles that cover one plane, put one below the other.
    pub fn stacked_shape(&self) -> [usize; 2] {
        let Some([height, width]) = self.tile else { return self.shape };
        let tiles = self.shape[0].div_ceil(height).saturating_mul(self.shape[1].div_ceil(width));
        [tiles.saturating_mul(height), width]
    }

    /// Makes the page claim to be plain bands of grey, one tile wide. The decoder refuses palettes,
    /// drops or garbles extra samples, knows one order of bits, loses its place in planes of tiles,
    /// and fails on LZW tiles that overhang the picture.
    pub fn simplify(&self, bytes: &mut [u8]) -> Result<()> {
        let damaged = || unreadable("its tags are damaged");
        for &(start, length) in &self.reversed {
            let chunk = bytes.get_mut(start..start.saturating_add(length)).ok_or_else(damaged)?;
            chunk.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
        let mut set = |tag, value| self.set_tag(bytes, tag, value).ok_or_else(damaged);
        // YCbCr stays, so that the decoder refuses the subsampled forms that it cannot read.
        let stacks_planes = self.is_planar && self.tile.is_some();
        if self.colour != Colour::YCbCr || stacks_planes {
            set(Tag::PhotometricInterpretation, 1)?;
        }
        if self.tile.is_some() {
            let [height, width] = self.stacked_shape();
            set(Tag::ImageWidth, width)?;
            let planes = if stacks_planes { self.channels } else { 1 };
            set(Tag::ImageLength, height.saturating_mul(planes))?;
        }
        if stacks_planes {
            set(Tag::SamplesPerPixel, 1)?;
            set(Tag::BitsPerSample, self.bits.into())?;
            set(Tag::ExtraSamples, 0)?;
        }
        Ok(())
    }

    /// Replaces a tag's values with one, if the page has that tag.
    fn set_tag(&self, bytes: &mut [u8], tag: Tag, value: usize) -> Option<()> {
        // The types SHORT and LONG, and their sizes.
        let (kind, size) = if value <= u16::MAX.into() { (3, 2) } else { (4, 4) };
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
        let fields = [encode(kind, 2), encode(1, word), encode(value.into(), size)].concat();
        for entry in entries.chunks_exact_mut(4 + 2 * word).take(count) {
            if entry[..2] == name {
                entry[2..][..fields.len()].copy_from_slice(&fields);
            }
        }
        Some(())
    }

    pub fn upright_shape(&self) -> [usize; 2] {
        self.orientation.shape(self.shape)
    }
}
