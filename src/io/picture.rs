//! Pictures as masses, and masses as pictures.

use std::io::{self, Cursor, Write};

use image::{DynamicImage, GrayImage, ImageDecoder, ImageFormat, ImageReader, Limits};

use super::data::{Data, Origin, Values, require, reserve};
use super::error::guarded;
use super::write::Rows;
use super::{Error, Result, Role, tagged};

/// The most pixels in a picture: 16,384 squared.
pub(super) const MOST_PIXELS: u64 = 1 << 28;
/// Neither PNG nor JPEG packs more pixels into a byte: deflate shrinks 1-bit pixels 1,032-fold.
const MOST_PIXELS_A_BYTE: u64 = 8 * 1032;

/// Grey level times opacity for each pixel, in the file's own units.
pub(super) struct Pixels {
    /// The pages if there are several, then height, then width.
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
    /// The level of a mass of 1.
    pub white: f64,
    pub notes: Vec<String>,
}

/// How a stored picture is to be turned and mirrored, from 1 to 8 as TIFF and Exif number it.
#[derive(Clone, Copy)]
pub(super) struct Orientation(pub u32);

impl Orientation {
    /// The height and width once it is upright.
    pub fn shape(self, [height, width]: [usize; 2]) -> [usize; 2] {
        if (5..=8).contains(&self.0) { [width, height] } else { [height, width] }
    }

    /// The stored place of each pixel of the upright picture, row by row.
    pub fn places(self, stored: [usize; 2]) -> impl Iterator<Item = (usize, usize)> {
        let [height, width] = self.shape(stored);
        let places = (0..height).flat_map(move |y| (0..width).map(move |x| (y, x)));
        places.map(move |(y, x)| {
            let (y, x) = if (5..=8).contains(&self.0) { (x, y) } else { (y, x) };
            (
                if matches!(self.0, 3 | 4 | 6 | 7) { stored[0] - 1 - y } else { y },
                if matches!(self.0, 2 | 3 | 7 | 8) { stored[1] - 1 - x } else { x },
            )
        })
    }
}

/// The grey level of a colour (ITU-R BT.601). Whole shares keep a grey pixel's level exact.
pub(super) fn luma([red, green, blue]: [f64; 3]) -> f64 {
    (299.0 * red + 587.0 * green + 114.0 * blue) / 1000.0
}

pub(super) fn format(bytes: &[u8]) -> Option<ImageFormat> {
    match image::guess_format(bytes) {
        Ok(format @ (ImageFormat::Png | ImageFormat::Jpeg)) => Some(format),
        _ => tagged::has_magic(bytes).then_some(ImageFormat::Tiff),
    }
}

/// Reads masses from 0 to 1, or for a matrix the levels as they are stored.
pub(super) fn read(bytes: Vec<u8>, format: ImageFormat, invert: bool, role: Role) -> Result<Data> {
    let Pixels { shape, mut values, white, mut notes } = guarded("picture", || match format {
        ImageFormat::Tiff => tagged::read(bytes, invert, role),
        ImageFormat::Jpeg => pixels(decode(first_jpeg(&bytes)?, format)?, None, invert),
        _ => pixels(decode(&bytes, format)?, grey_png_bits(&bytes), invert),
    })?;
    if role != Role::Matrix {
        values.iter_mut().for_each(|level| *level /= white);
    } else if white > 1.0 {
        notes.push(format!("read its grey levels, from 0 to {white}, as the numbers"));
    }
    Ok(Data { origin: Origin::Picture, notes, ..Data::new(shape, Values::Double(values)) })
}

pub(super) fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::new(format_args!("the picture cannot be read: {}", error.to_string().trim()))
}

pub(super) fn check_size(width: u32, height: u32, most: u64) -> Result<()> {
    let cause = match u64::from(width) * u64::from(height) {
        pixels if pixels > most => "more than the file can hold".to_owned(),
        pixels if pixels > MOST_PIXELS => format!("and the limit is {MOST_PIXELS}"),
        _ => return Ok(()),
    };
    Err(Error::new(format_args!("the header claims {width} x {height} pixels, {cause}")))
}

/// A JPEG file up to its end marker. Phones put videos and further pictures after that, and the
/// decoder would paint what is missing before it grey.
fn first_jpeg(bytes: &[u8]) -> Result<&[u8]> {
    let mut at = 0;
    loop {
        at += match bytes.get(at..).unwrap_or_default() {
            [0xff, 0xd9, ..] => return Ok(&bytes[..at + 2]),
            // A segment with a length, which may hold a whole thumbnail.
            &[0xff, 0xc0..=0xcf | 0xda..=0xfe, high, low, ..] => {
                2 + usize::from(u16::from_be_bytes([high, low]))
            }
            [] => return Err(Error::new("the file is cut short")),
            _ => 1,
        };
    }
}

/// The depth of a grey PNG. The decoder stretches 1, 2 and 4 bits to 8.
fn grey_png_bits(bytes: &[u8]) -> Option<u8> {
    let &[bits, kind] = bytes.get(24..26)? else { return None };
    (kind == 0).then_some(bits)
}

/// Decodes a picture, and says how its camera asks it to be turned.
fn decode(bytes: &[u8], format: ImageFormat) -> Result<(DynamicImage, Orientation)> {
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut limits = Limits::default();
    limits.max_alloc = Some(16 * MOST_PIXELS);
    reader.limits(limits);
    let mut decoder = reader.into_decoder().map_err(unreadable)?;
    let (width, height) = decoder.dimensions();
    check_size(width, height, MOST_PIXELS_A_BYTE * bytes.len() as u64)?;
    // The numbers, and the decoded picture beside the decoder's own copy.
    require(8.0 * f64::from(width) * f64::from(height) + 2.0 * decoder.total_bytes() as f64)?;
    let orientation = Orientation(decoder.orientation().map_or(1, |turn| turn.to_exif().into()));
    Ok((DynamicImage::from_decoder(decoder).map_err(unreadable)?, orientation))
}

/// The levels run up to what `bits` can hold, or else to what the decoded samples can.
fn pixels(
    (picture, orientation): (DynamicImage, Orientation),
    bits: Option<u8>,
    invert: bool,
) -> Result<Pixels> {
    let (stored, colour) = ([picture.height() as usize, picture.width() as usize], picture.color());
    let size = usize::from(colour.bytes_per_pixel());
    let channels = usize::from(colour.channel_count());
    let width = (size / channels) as u8;
    let (has_colour, has_alpha) = (colour.has_color(), colour.has_alpha());
    let [full, white] = [None, bits].map(|bits| f64::from(bits.unwrap_or(8 * width)).exp2() - 1.0);
    let level = |pixel: &[u8]| {
        let sample = |at: usize| match width {
            1 => f64::from(pixel[at]),
            _ => f64::from(u16::from_ne_bytes([pixel[2 * at], pixel[2 * at + 1]])),
        };
        let grey = if has_colour { luma([0, 1, 2].map(sample)) } else { sample(0) };
        let opacity = if has_alpha { sample(channels - 1) / full } else { 1.0 };
        (if invert { full - grey } else { grey }) / (full / white) * opacity
    };
    let (mut values, bytes) = (Vec::new(), picture.as_bytes());
    reserve(&mut values, stored[0] * stored[1])?;
    let places = orientation.places(stored);
    values.extend(places.map(|(y, x)| level(&bytes[(y * stored[1] + x) * size..])));
    Ok(Pixels { shape: orientation.shape(stored).into(), values, white, notes: Vec::new() })
}

/// Writes 8-bit grey, from black at 0 (or the least value, if that is negative) to white.
pub(super) fn write(
    stream: &mut dyn Write,
    format: ImageFormat,
    rows: Rows<'_>,
    invert: bool,
) -> io::Result<()> {
    let (width, height) = (rows.width as u32, rows.count as u32);
    let (mut black, mut white) = (0.0f64, f64::MIN_POSITIVE);
    rows.for_each(|_, row| {
        for &value in row.iter().filter(|value| value.is_finite()) {
            (black, white) = (black.min(value), white.max(value));
        }
        Ok(())
    })?;
    let mut picture = GrayImage::new(width, height);
    rows.for_each(|y, row| {
        for (x, value) in row.iter().enumerate() {
            let level = ((value - black) / (white - black) * 255.0).round() as u8;
            picture[(x as u32, y as u32)].0 = [if invert { 255 - level } else { level }];
        }
        Ok(())
    })?;
    encode(stream, &picture.into(), format)
}

pub(super) fn encode(
    stream: &mut dyn Write,
    picture: &DynamicImage,
    format: ImageFormat,
) -> io::Result<()> {
    let mut bytes = Cursor::new(Vec::new());
    picture.write_to(&mut bytes, format).map_err(io::Error::other)?;
    stream.write_all(bytes.get_ref())
}
