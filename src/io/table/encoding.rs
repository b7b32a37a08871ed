//! From bytes in any common encoding to text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::io::data::require;
use crate::io::{Error, Result};

/// Returns text whose lines end in `\n`, and a note if its encoding had to be assumed. Digits and
/// delimiters are the same in every legacy code page, so the choice can only alter names.
pub(in crate::io) fn decode(mut bytes: Vec<u8>) -> Result<(String, Option<String>)> {
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    bytes.drain(..mark);
    if encoding != UTF_8 {
        require(1.5 * bytes.len() as f64)?;
        bytes = encoding.decode_without_bom_handling(&bytes).0.into_owned().into_bytes();
    }
    let start = &bytes[..bytes.len().min(1024)];
    let controls = start.iter().filter(|byte| matches!(byte, 0..=8 | 14..=25)).count();
    if controls > 2 && controls * 32 > start.len() {
        return Err(Error::new(
            "is not a table, .xlsx, .npy, .npz, Matrix Market, PNG, JPEG or TIFF file",
        ));
    }
    if bytes.contains(&b'\r') {
        let mut after_return = false;
        bytes.retain_mut(|byte| {
            let repeated = after_return && *byte == b'\n';
            after_return = *byte == b'\r';
            *byte = if after_return { b'\n' } else { *byte };
            !repeated
        });
    }
    Ok(match String::from_utf8(bytes) {
        Ok(text) => (text, None),
        Err(error) => {
            require(3.0 * error.as_bytes().len() as f64)?;
            let text = WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned();
            (text, Some("is not UTF-8, so its names were read as Windows-1252".to_owned()))
        }
    })
}
