//! TIFF files as scanners, microscopes and geographic software write them.

use slalom::io::{Reader, Role};

use super::pictures::masses;
use super::{assert_refused, read};

type Tags<'a> = &'a [(u16, &'a [u16])];

const GREY: Tags<'static> = &[(258, &[8]), (262, &[1])];

/// A TIFF file whose pages have one row of two pixels, unless their tags say otherwise. The offsets
/// of tiles count from their page's samples.
fn paged(pages: &[(&[u8], Tags<'_>)]) -> Vec<u8> {
    let (mut file, mut link) = (b"II*\0....".to_vec(), 4);
    for &(samples, own) in pages {
        let strip: Tags<'_> = &[(273, &[0]), (279, &[samples.len() as u16])];
        let strip = if own.iter().any(|tag| tag.0 == 324) { &[] } else { strip };
        let tags = [(256, &[2][..]), (257, &[1])].into_iter().chain([strip, own].concat());
        let (tags, start): (std::collections::BTreeMap<_, _>, _) = (tags.collect(), file.len());
        file.extend(samples);
        let mut list = (tags.len() as u16).to_le_bytes().to_vec();
        for (tag, values) in tags {
            let (is_text, shift) = (matches!(tag, 270 | 42113), matches!(tag, 273 | 324));
            let stored = |value: &u16| (value + u16::from(shift) * start as u16).to_le_bytes();
            let width = if is_text { 1 } else { 2 };
            let mut bytes: Vec<_> =
                values.iter().flat_map(|value| stored(value).into_iter().take(width)).collect();
            list.extend(
                [tag, 1 + width as u16, values.len() as u16, 0].map(u16::to_le_bytes).concat(),
            );
            if bytes.len() > 4 {
                list.extend((file.len() as u32).to_le_bytes());
                file.extend(bytes);
            } else {
                bytes.resize(4, 0);
                list.extend(bytes);
            }
        }
        let here = (file.len() as u32).to_le_bytes();
        file[link..][..4].copy_from_slice(&here);
        link = file.len() + list.len();
        file.extend(list.into_iter().chain([0; 4]));
    }
    file
}

fn tagged(samples: &[u8], tags: Tags<'_>) -> Vec<u8> {
    paged(&[(samples, tags)])
}

fn text(words: &str) -> Vec<u16> {
    words.encode_utf16().chain([0]).collect()
}

/// Each has the grey levels 0.2 and 1.
pub fn tagged_kinds() -> [Vec<u8>; 13] {
    let palette = [0, 0xffff, 0x3333, 0].repeat(3);
    [
        tagged(&[0x3f], &[(258, &[4]), (262, &[1])]),
        tagged(&[204, 0], &[(258, &[8]), (262, &[0])]),
        tagged(&[0b1001_0000], &[(258, &[2]), (262, &[3]), (320, &palette)]),
        tagged(&[255, 51, 255, 255], &[(258, &[8, 8]), (262, &[1]), (277, &[2]), (338, &[2])]),
        tagged(&[51, 51, 255, 255], &[(258, &[8, 8]), (262, &[1]), (277, &[2]), (338, &[1])]),
        tagged(&[0, 0, 0, 204, 0, 0, 0, 0], &[(258, &[8; 4]), (262, &[5]), (277, &[4])]),
        tagged(&[255, 51], &[(258, &[8]), (262, &[1]), (274, &[2])]),
        // Lowest bit first: plain, and as one literal run of PackBits.
        tagged(&[51, 255].map(u8::reverse_bits), &[(258, &[8]), (262, &[1]), (266, &[2])]),
        tagged(
            &[1, 51, 255].map(u8::reverse_bits),
            &[(258, &[8]), (259, &[32773]), (262, &[1]), (266, &[2])],
        ),
        // Extra samples of no stated use, alone, beside opacity and beside colours.
        tagged(&[51, 9, 255, 0], &[(258, &[8, 8]), (262, &[1]), (277, &[2]), (338, &[0])]),
        tagged(&[0, 9, 51, 0, 0, 255], &[(258, &[8; 3]), (262, &[0]), (277, &[3]), (338, &[0, 2])]),
        tagged(
            &[51, 51, 51, 9, 255, 255, 255, 0],
            &[(258, &[8; 4]), (262, &[2]), (277, &[4]), (338, &[0])],
        ),
        // A palette with opacity.
        tagged(
            &[0b0101_1011],
            &[
                (258, &[2, 2]),
                (262, &[3]),
                (277, &[2]),
                (320, &[0, 0x9999, 0xffff, 0].repeat(3)),
                (338, &[2]),
            ],
        ),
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
fn planes_of_tiles_that_overhang_the_picture_keep_their_places() {
    let (height, width) = (18, 20);
    let level = |channel: usize, y: usize, x: usize| (30 * channel + 5 * y + 3 * x) as u8;
    let sample = |at: usize| {
        let (channel, tile, within) = (at / 1024, at / 256 % 4, at % 256);
        level(channel, tile / 2 * 16 + within / 16, tile % 2 * 16 + within % 16)
    };
    let samples: Vec<_> = (0..4 * 1024).map(sample).collect();
    let offsets: Vec<_> = (0..16).map(|tile| 256 * tile).collect();
    let picture: Tags<'_> =
        &[(256, &[width]), (257, &[height]), (258, &[8; 4]), (262, &[2]), (277, &[4])];
    let tiles: Tags<'_> =
        &[(284, &[2]), (338, &[0]), (322, &[16]), (323, &[16]), (324, &offsets), (325, &[256; 16])];
    let found = masses(tagged(&samples, &[picture, tiles].concat()), false);
    assert_eq!(found.shape, [18, 20]);
    for (at, mass) in found.values.iter().enumerate() {
        let [red, green, blue] =
            [0, 1, 2].map(|channel| f64::from(level(channel, at / 20, at % 20)));
        assert!((255.0 * mass - (0.299 * red + 0.587 * green + 0.114 * blue)).abs() < 1e-12);
    }
}

#[test]
fn a_pixel_without_data_has_no_mass_and_is_no_cost() {
    for (spelled, absent) in
        [("-9999", -9999.0), ("nan", f32::NAN), ("-3.40282e+38", f32::MIN), ("0.1", 0.1)]
    {
        let samples = [absent, 2.0, 5.0].map(f32::to_le_bytes).concat();
        let tags: Tags<'_> =
            &[(256, &[3]), (258, &[32]), (262, &[1]), (339, &[3]), (42113, &text(spelled))];
        let bytes = tagged(&samples, tags);
        assert_eq!(masses(&bytes, false).values, [0.0, 2.0, 5.0]);
        assert_eq!(masses(&bytes, true).values, [0.0, 3.0, 0.0]);
        let data = read(&Reader::new(), "height.tif", &bytes, Role::Grid).unwrap();
        assert!(data.notes()[0].contains("1 pixel of no data"));
        assert_refused("cost.tif", bytes, Role::Matrix, &["no data"]);
    }
    let masked = paged(&[(&[255, 255], GREY), (&[0b0100_0000], &[(254, &[4]), (262, &[4])])]);
    assert_eq!(masses(masked, false).values, [0.0, 1.0]);
}

#[test]
fn pages_are_the_slices_of_a_volume() {
    let thumbnail = [GREY, &[(254, &[1]), (256, &[1])]].concat();
    let volume = paged(&[(&[0, 51], GREY), (&[7], &thumbnail), (&[255, 0], GREY)]);
    let found = masses(&volume, false);
    assert_eq!((found.shape, found.values), (vec![2, 1, 2], vec![0.0, 0.2, 1.0, 0.0]));
    assert_refused("v.tif", volume, Role::Points, &["2 pages", "--grid"]);

    let narrow = [GREY, &[(256, &[1])]].concat();
    assert_refused("v.tif", paged(&[(&[0, 51], GREY), (&[7], &narrow)]), Role::Grid, &["page 2"]);
    let stack = |description: &str| {
        let description = text(description);
        paged(&[(&[0, 51], &[GREY, &[(270, &description)]].concat()), (&[255, 0], GREY)])
    };
    assert_eq!(masses(stack("ImageJ=1.54\nimages=2\nslices=2\n"), false).shape, [2, 1, 2]);
    let channels = read(&Reader::new(), "v.tif", stack("ImageJ=1.54\nchannels=2\n"), Role::Grid);
    assert!(channels.unwrap().notes()[0].contains("2 channels"));
    assert_refused("v.tif", stack("<Pixels SizeC=\"3\" SizeZ=\"5\""), Role::Grid, &["channels"]);
}

#[test]
fn a_compressed_tile_may_overhang_the_picture() {
    use tiff::encoder::{Compression, TiffEncoder, colortype::Gray8};
    let (mut random, mut strip) = (fastrand::Rng::with_seed(2), std::io::Cursor::new(Vec::new()));
    let levels: Vec<_> = (0..4096).map(|_| random.u8(..)).collect();
    let mut encoder = TiffEncoder::new(&mut strip).unwrap().with_compression(Compression::Lzw);
    encoder.write_image::<Gray8>(64, 64, &levels).unwrap();
    strip.set_position(0);
    let mut decoder = tiff::decoder::Decoder::new(strip.clone()).unwrap();
    let [start, length] = [273, 279].map(|tag| {
        decoder.get_tag_u32(tiff::tags::Tag::from_u16_exhaustive(tag)).unwrap() as usize
    });
    let tiled: Tags<'_> = &[
        (256, &[6]),
        (257, &[64]),
        (259, &[5]),
        (322, &[64]),
        (323, &[64]),
        (324, &[0]),
        (325, &[length as u16]),
    ];
    let bytes = tagged(&strip.get_ref()[start..][..length], &[GREY, tiled].concat());
    let expected: Vec<f64> =
        levels.chunks(64).flat_map(|row| &row[..6]).map(|&level| level.into()).collect();
    assert_eq!(super::array("t.tif", bytes).values, expected);
}
