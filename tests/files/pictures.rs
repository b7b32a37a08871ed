//! Pictures in every colour type.

use std::io::Cursor;

use image::{DynamicImage, GrayImage, ImageFormat, RgbaImage};
use slalom::io::{Array, Reader, Role};

use super::{array, assert_refused, read};

pub fn ramp() -> DynamicImage {
    GrayImage::from_fn(16, 8, |x, y| [(10 * x + 5 * y) as u8].into()).into()
}

pub fn encoded(picture: &DynamicImage, format: ImageFormat) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    picture.write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

fn masses(bytes: impl AsRef<[u8]>, invert: bool) -> Array {
    read(&Reader::new().invert(invert), "picture", bytes, Role::Grid).unwrap().into_array().unwrap()
}

/// A TIFF file of one row of two pixels, with these tags beside the usual ones.
pub fn tagged(samples: &[u8], tags: &[(u16, &[u16])]) -> Vec<u8> {
    let usual: [(u16, &[u16]); 5] =
        [(256, &[2]), (257, &[1]), (273, &[8]), (278, &[1]), (279, &[samples.len() as u16])];
    let mut tags = [&usual, tags].concat();
    tags.sort();
    let (mut file, mut list) = ([b"II*\0....", samples].concat(), vec![tags.len() as u16]);
    for (tag, values) in tags {
        let place = [file.len() as u16];
        let inline = if values.len() > 2 { &place } else { values };
        list.extend([tag, 3, values.len() as u16, 0, inline[0], *inline.get(1).unwrap_or(&0)]);
        file.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
    let start = (file.len() as u32).to_le_bytes();
    file[4..8].copy_from_slice(&start);
    file.extend(list.iter().chain(&[0, 0]).flat_map(|word| word.to_le_bytes()));
    file
}

/// Each has the grey levels 0.2 and 1.
pub fn tagged_kinds() -> [Vec<u8>; 7] {
    let palette = [0, 0xffff, 0x3333, 0].repeat(3);
    [
        tagged(&[0x3f], &[(258, &[4]), (262, &[1])]),
        tagged(&[204, 0], &[(258, &[8]), (262, &[0])]),
        tagged(&[0b1001_0000], &[(258, &[2]), (262, &[3]), (320, &palette)]),
        tagged(&[255, 51, 255, 255], &[(258, &[8, 8]), (262, &[1]), (277, &[2]), (338, &[2])]),
        tagged(&[51, 51, 255, 255], &[(258, &[8, 8]), (262, &[1]), (277, &[2]), (338, &[1])]),
        tagged(&[0, 0, 0, 204, 0, 0, 0, 0], &[(258, &[8; 4]), (262, &[5]), (277, &[4])]),
        tagged(&[255, 51], &[(258, &[8]), (262, &[1]), (274, &[2])]),
    ]
}

#[test]
fn every_kind_of_tiff_gives_the_grey_level() {
    for (at, bytes) in tagged_kinds().iter().enumerate() {
        let found = masses(bytes, false).values;
        assert!((found[0] - 0.2).abs() + (found[1] - 1.0).abs() < 1e-15, "{at}: {found:?}");
    }
    let signed = tagged(&[255, 255, 7, 0], &[(258, &[16]), (262, &[1]), (339, &[2])]);
    assert_eq!(masses(signed, false).values, [-1.0, 7.0]);
}

#[test]
fn a_picture_as_a_matrix_keeps_its_levels() {
    let levels: Vec<f64> = ramp().as_bytes().iter().map(|&level| level.into()).collect();
    for format in [ImageFormat::Png, ImageFormat::Tiff] {
        assert_eq!(array("cost", encoded(&ramp(), format)).values, levels);
    }
}

#[test]
fn every_colour_type_gives_the_grey_level() {
    let grey = ramp();
    let mut measured = Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut measured).unwrap();
    encoder
        .write_image::<tiff::encoder::colortype::Gray32Float>(16, 8, &grey.to_luma32f())
        .unwrap();
    for (bytes, tolerance) in [
        (encoded(&grey, ImageFormat::Png), 1e-15),
        (encoded(&grey.to_rgb8().into(), ImageFormat::Png), 1e-15),
        (encoded(&grey.to_luma16().into(), ImageFormat::Png), 1e-15),
        (encoded(&grey.to_rgba16().into(), ImageFormat::Tiff), 1e-15),
        (encoded(&grey.to_rgb32f().into(), ImageFormat::Tiff), 1e-7),
        (measured.into_inner(), 1e-7),
        (encoded(&grey, ImageFormat::Jpeg), 0.02),
    ] {
        let found = masses(bytes, false);
        assert_eq!(found.shape, [8, 16]);
        for (mass, &level) in found.values.iter().zip(grey.as_bytes()) {
            assert!((mass - f64::from(level) / 255.0).abs() <= tolerance, "{mass} for {level}");
        }
    }
}

#[test]
fn a_transparent_pixel_has_no_mass_even_inverted() {
    let pixels = vec![0, 0, 0, 0, 0, 0, 0, 255, 255, 255, 255, 51];
    let bytes = encoded(&RgbaImage::from_raw(3, 1, pixels).unwrap().into(), ImageFormat::Png);
    for (invert, expected) in [(false, [0.0, 0.0, 0.2]), (true, [0.0, 1.0, 0.0])] {
        assert_eq!(masses(&bytes, invert).values, expected);
    }
}

#[test]
fn a_picture_that_is_cut_short_is_refused() {
    for format in [ImageFormat::Png, ImageFormat::Jpeg, ImageFormat::Tiff] {
        let bytes = encoded(&ramp(), format);
        assert_refused("picture", &bytes[..bytes.len() - 24], Role::Grid, &[""]);
    }
}

#[test]
fn a_header_cannot_claim_more_pixels_than_the_file_holds() {
    let mut bytes = encoded(&ramp(), ImageFormat::Jpeg);
    let frame = bytes.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    bytes[frame + 5..frame + 9].copy_from_slice(&[0x30, 0, 0x30, 0]);
    assert_refused("p.jpg", bytes, Role::Grid, &["12288 x 12288"]);
}
