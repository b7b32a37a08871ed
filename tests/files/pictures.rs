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

pub fn masses(bytes: impl AsRef<[u8]>, invert: bool) -> Array {
    read(&Reader::new().invert(invert), "picture", bytes, Role::Grid).unwrap().into_array().unwrap()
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

#[test]
fn what_follows_a_jpeg_is_ignored_but_a_thumbnail_does_not_end_one() {
    let plain = encoded(&ramp(), ImageFormat::Jpeg);
    let thumbnail = [0xff, 0xe5, 0, 6, 0xff, 0xd8, 0xff, 0xd9];
    let photo = [&plain[..2], &thumbnail, &plain[2..]].concat();
    let motion = [&photo[..], b"\0\0\0\x18ftypmp42\xff\xd9\xff\xda\x01"].concat();
    assert_eq!(masses(motion, false), masses(&plain, false));
    assert_refused("p.jpg", &photo[..photo.len() - 9], Role::Grid, &["cut short"]);
}

#[test]
fn a_png_of_few_bits_as_a_matrix_keeps_its_levels() {
    let chunk = |kind: &[u8], data: &[u8]| {
        let mut sum = flate2::Crc::new();
        sum.update(&[kind, data].concat());
        [&(data.len() as u32).to_be_bytes(), kind, data, &sum.sum().to_be_bytes()].concat()
    };
    for (bits, byte, levels) in
        [(1, 0x40, [0.0, 1.0]), (2, 0xb0, [2.0, 3.0]), (4, 0x7f, [7.0, 15.0])]
    {
        let mut row = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut row, &[0, byte]).unwrap();
        let header = chunk(b"IHDR", &[0, 0, 0, 2, 0, 0, 0, 1, bits, 0, 0, 0, 0]);
        let bytes = [
            b"\x89PNG\r\n\x1a\n".to_vec(),
            header,
            chunk(b"IDAT", &row.finish().unwrap()),
            chunk(b"IEND", &[]),
        ]
        .concat();
        assert_eq!(array("a.png", &bytes).values, levels);
        assert_eq!(masses(&bytes, false).values[1], 1.0);
    }
}

#[test]
fn a_photograph_is_turned_as_its_camera_asks() {
    let plain = encoded(&ramp(), ImageFormat::Jpeg);
    for turn in 1..=8 {
        let exif = b"\xff\xe1\0\x22Exif\0\0II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0";
        let bytes = [&plain[..2], exif, &[turn, 0, 0, 0, 0, 0, 0, 0], &plain[2..]].concat();
        let mut upright = image::load_from_memory(&plain).unwrap();
        upright.apply_orientation(image::metadata::Orientation::from_exif(turn).unwrap());
        assert_eq!(masses(bytes, false), masses(encoded(&upright, ImageFormat::Png), false));
    }
}
