//! Pictures as masses, and masses as pictures.

use std::io::{Cursor, Write};

use image::{DynamicImage, GrayImage, ImageDecoder, ImageFormat, ImageReader, Limits};

use super::data::{Data, Origin, Values, reserve};
use super::error::guarded;
use super::{Error, Result, Role, tagged};

/// The most pixels in a picture: 16,384 squared.
pub(super) const MOST_PIXELS: u64 = 1 << 28;
/// Neither PNG nor JPEG packs more pixels into a byte: deflate shrinks 1-bit pixels 1,032-fold.
const MOST_PIXELS_A_BYTE: u64 = 8 * 1032;

/// Grey level times opacity for each pixel, in the file's own units.
pub(super) struct Pixels {
    /// Height, then width.
    pub shape: [usize; 2],
    pub values: Vec<f64>,
    /// The level of a mass of 1.
    pub white: f64,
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
pub(super) fn read(bytes: &[u8], format: ImageFormat, invert: bool, role: Role) -> Result<Data> {
    let Pixels { shape, mut values, white } = guarded("picture", || match format {
        ImageFormat::Tiff => tagged::read(bytes, invert),
        _ => pixels(decode(bytes, format)?, invert),
    })?;
    let mut notes = Vec::new();
    if role != Role::Matrix {
        values.iter_mut().for_each(|level| *level /= white);
    } else if white > 1.0 {
        notes.push(format!("read its grey levels, from 0 to {white}, as the numbers"));
    }
    Ok(Data { origin: Origin::Picture, notes, ..Data::new(shape.to_vec(), Values::Double(values)) })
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

/// Decodes a picture, and turns it the way that its camera asks.
fn decode(bytes: &[u8], format: ImageFormat) -> Result<DynamicImage> {
    // The JPEG decoder paints what is missing grey, so look for the end marker after the last scan.
    let mut markers = bytes.windows(2).rev().filter(|pair| matches!(pair, [0xff, 0xd9 | 0xda]));
    if format == ImageFormat::Jpeg && markers.next() != Some(&[0xff, 0xd9]) {
        return Err(Error::new("the file is cut short"));
    }
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut limits = Limits::default();
    limits.max_alloc = Some(16 * MOST_PIXELS);
    reader.limits(limits);
    let mut decoder = reader.into_decoder().map_err(unreadable)?;
    let (width, height) = decoder.dimensions();
    check_size(width, height, MOST_PIXELS_A_BYTE * bytes.len() as u64)?;
    let orientation = decoder.orientation();
    let mut picture = DynamicImage::from_decoder(decoder).map_err(unreadable)?;
    if let Ok(orientation) = orientation {
        picture.apply_orientation(orientation);
    }
    Ok(picture)
}

fn pixels(picture: DynamicImage, invert: bool) -> Result<Pixels> {
    let (shape, colour) = ([picture.height() as usize, picture.width() as usize], picture.color());
    let white = if colour.bytes_per_pixel() > colour.channel_count() { 65535.0 } else { 255.0 };
    let level = |[red, green, blue, alpha]: [f64; 4]| {
        let grey = luma([red, green, blue]) / (65535.0 / white);
        (if invert { white - grey } else { grey }) * (alpha / 65535.0)
    };
    let mut values = Vec::new();
    reserve(&mut values, shape[0] * shape[1])?;
    values.extend(picture.into_rgba16().pixels().map(|pixel| level(pixel.0.map(f64::from))));
    Ok(Pixels { shape, values, white })
}

/// Writes 8-bit grey, from black at 0 (or the least value, if that is negative) to white.
pub(super) fn write(
    stream: &mut dyn Write,
    format: ImageFormat,
    rows: super::write::Rows<'_>,
    invert: bool,
) -> std::io::Result<()> {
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
) -> std::io::Result<()> {
    let mut bytes = Cursor::new(Vec::new());
    picture.write_to(&mut bytes, format).map_err(std::io::Error::other)?;
    stream.write_all(bytes.get_ref())
}
