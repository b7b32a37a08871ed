//! NumPy's `.npy` format, for every real element type, byte order and storage order.

use std::io::{self, Read, Write};

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr, WriterBuilder};

use super::data::{Data, Values, require, reserve};
use super::error::guarded;
use super::write::Rows;
use super::{Error, Result};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// NumPy's own limit on the length of a header.
const LONGEST_HEADER: usize = 10_000;
/// Entries converted at a time: few enough to stay in the cache, enough to make each read count.
const BATCH: usize = 1 << 15;

/// Reads an array from a stream of `size` bytes.
pub(super) fn read(stream: &mut dyn Read, size: u64) -> Result<Data> {
    let (header, element, used) = read_header(stream)?;
    let width = element.size_field();
    let claimed = header.shape().iter().fold(width as f64, |bytes, &side| bytes * side as f64);
    let held = size.saturating_sub(used);
    if claimed > held as f64 {
        let shape = header.shape();
        return Err(Error::new(format_args!(
            "the file is cut short: the shape {shape:?} needs {claimed} bytes, and it holds {held}"
        )));
    }
    let swap = element.endianness() == Endianness::Big;
    let mut body = Body { stream, count: header.len() as usize, swap };
    let values = match (element.type_char(), width) {
        (TypeChar::Float, 4) => Values::Single(body.convert(f32::from_le_bytes)?),
        (kind, _) => Values::Double(match (kind, width) {
            (TypeChar::Float, 2) => body.convert(|b| half::f16::from_le_bytes(b).into()),
            (TypeChar::Float, 8) => body.convert(f64::from_le_bytes),
            (TypeChar::Float, 16) if cfg!(target_arch = "x86_64") => body.convert(from_extended),
            (TypeChar::Bool, 1) => body.convert(|[byte]| f64::from(byte != 0)),
            (TypeChar::Int, 1) => body.convert(|b| i8::from_le_bytes(b).into()),
            (TypeChar::Int, 2) => body.convert(|b| i16::from_le_bytes(b).into()),
            (TypeChar::Int, 4) => body.convert(|b| i32::from_le_bytes(b).into()),
            (TypeChar::Int, 8) => body.convert(|b| i64::from_le_bytes(b) as f64),
            (TypeChar::Uint, 1) => body.convert(|b| u8::from_le_bytes(b).into()),
            (TypeChar::Uint, 2) => body.convert(|b| u16::from_le_bytes(b).into()),
            (TypeChar::Uint, 4) => body.convert(|b| u32::from_le_bytes(b).into()),
            (TypeChar::Uint, 8) => body.convert(|b| u64::from_le_bytes(b) as f64),
            _ => Err(not_real(format_args!("the type '{element}'"))),
        }?),
    };
    let mut shape: Vec<_> = header.shape().iter().map(|&side| side as usize).collect();
    if shape.is_empty() {
        shape.push(1);
    }
    let mut data = Data::new(shape, values);
    data.column_major = header.order() == Order::Fortran;
    if claimed < held as f64 {
        data.notes.push(format!("skipped {} bytes after the array", held as f64 - claimed));
    }
    Ok(data)
}

/// Reads an array that holds one short ASCII string, of bytes or of Unicode characters.
pub(super) fn read_word(stream: &mut dyn Read) -> Result<String> {
    read_header(stream)?;
    let mut bytes = Vec::new();
    stream.take(64).read_to_end(&mut bytes)?;
    Ok(bytes.into_iter().filter(u8::is_ascii_graphic).map(char::from).collect())
}

/// Returns the header, its element type and its length. npyz trusts the length that a header
/// claims and parses any Python literal, so both are checked first.
fn read_header(stream: &mut dyn Read) -> Result<(NpyHeader, TypeStr, u64)> {
    let damaged = || Error::new("the NumPy header is damaged");
    let mut bytes = vec![0; 12];
    stream.read_exact(&mut bytes)?;
    let start = if bytes[6] == 1 { 10 } else { 12 };
    let length = bytes[8..start].iter().rfold(0, |length, &byte| length << 8 | usize::from(byte));
    if !(2..=LONGEST_HEADER).contains(&length) {
        return Err(damaged());
    }
    bytes.resize(start + length, 0);
    stream.read_exact(&mut bytes[12..])?;
    if bytes[start..].contains(&b'[') {
        return Err(not_real("a structured type"));
    }
    if bytes[start..].iter().filter(|byte| b"({".contains(byte)).count() != 2 {
        return Err(damaged());
    }
    let header = guarded("header", || NpyHeader::from_reader(&bytes[..]).map_err(|_| damaged()))?;
    match header.dtype() {
        DType::Plain(element) => Ok((header, element, bytes.len() as u64)),
        _ => Err(not_real("a structured type")),
    }
}

fn not_real(element: impl std::fmt::Display) -> Error {
    Error::new(format_args!("its entries have {element}; save real numbers, as by .astype(float)"))
}

struct Body<'a> {
    stream: &'a mut dyn Read,
    count: usize,
    swap: bool,
}

impl Body<'_> {
    /// Memory grows with what has been read, because an archive's member can lie about its size.
    fn convert<T, const WIDTH: usize>(
        &mut self,
        from_little_endian: impl Fn([u8; WIDTH]) -> T,
    ) -> Result<Vec<T>> {
        require(self.count as f64 * size_of::<T>() as f64)?;
        let mut values = Vec::new();
        let mut buffer = vec![[0; WIDTH]; BATCH.min(self.count)];
        while values.len() < self.count {
            let left = self.count - values.len();
            let batch = &mut buffer[..BATCH.min(left)];
            self.stream.read_exact(batch.as_flattened_mut())?;
            if self.swap {
                batch.iter_mut().for_each(|bytes| bytes.reverse());
            }
            reserve(&mut values, batch.len())?;
            values.extend(batch.iter().map(|&bytes| from_little_endian(bytes)));
        }
        values.shrink_to_fit();
        Ok(values)
    }
}

/// x86's `longdouble`: a 64-bit significand that spells out its leading 1, a 15-bit exponent, a
/// sign and padding. NumPy gives other processors' types the same name, so only x86 reads it.
fn from_extended(bytes: [u8; 16]) -> f64 {
    let bits = u128::from_le_bytes(bytes);
    let (significand, exponent) = (bits as u64, (bits >> 64) as i32 & 0x7fff);
    let sign = if bits >> 79 & 1 == 1 { -1.0 } else { 1.0 };
    match exponent {
        0 if significand == 0 => 0.0,
        _ if significand >> 63 == 0 => f64::NAN,
        0x7fff if significand << 1 != 0 => f64::NAN,
        _ => sign * (significand as f64 * 2f64.powi(-63)) * f64::from(exponent - 16383).exp2(),
    }
}

/// Writes little-endian `float64` in C order.
pub(super) fn write(stream: &mut dyn Write, shape: &[usize], rows: Rows<'_>) -> io::Result<()> {
    let shape: Vec<_> = shape.iter().map(|&side| side as u64).collect();
    let little = DType::Plain("<f8".parse().map_err(io::Error::other)?);
    let options = npyz::WriteOptions::<f64>::new().dtype(little).shape(&shape);
    let mut writer = options.writer(stream).begin_nd()?;
    rows.for_each(|_, row| writer.extend(row.iter().copied()))?;
    writer.finish()
}
