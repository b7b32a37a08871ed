//! No damage to a file makes a reader panic, hang or return nonsense.

use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use image::ImageFormat;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use slalom::io::{Reader, Role};

use super::{arrays, pictures, read, tables, tiffs, workbooks};

/// Far longer than any of these files takes, even on a busy machine.
const HANG: Duration = Duration::from_secs(60);

/// What a mutation may insert, beside single bytes.
const PIECES: &[&str] = &[
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\r",
    "\"",
    "#",
    "%",
    "-",
    ".",
    "0",
    "1",
    "é",
    "x",
    "(",
    "nan",
    "1e999",
    "2147483647",
    "18446744073709551615",
    "Total",
    "sep=",
];

static FILES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let mut files: Vec<Vec<u8>> = tables::SAVED.iter().map(|&text| text.into()).collect();
    files.extend(["0,25\n0,5\n".into(), "1\n".into()]);
    files.extend(
        arrays::MARKET.iter().map(|(text, _)| format!("%%MatrixMarket matrix {text}").into()),
    );
    files.extend(["<f8", ">f4", "<f2", "|u1"].map(|kind| arrays::npy(kind, true, "2, 3", 0..48)));
    files.extend(arrays::scipy_members().into_iter().map(arrays::zip));
    files.push(workbooks::workbook(&[("Costs", workbooks::SHEET)]));
    let formats = [ImageFormat::Png, ImageFormat::Jpeg, ImageFormat::Tiff];
    files.extend(formats.map(|format| pictures::encoded(&pictures::ramp(), format)));
    files.extend(tiffs::tagged_kinds());
    files
});

type Edit = (u8, Index, u8);

fn edits() -> impl Strategy<Value = Vec<Edit>> {
    prop::collection::vec((0..6u8, any::<Index>(), any::<u8>()), 1..5)
}

fn mutate(bytes: &mut Vec<u8>, edits: &[Edit]) {
    for &(kind, at, byte) in edits {
        let at = at.index(bytes.len() + 1);
        let span = |length: u8| at..bytes.len().min(at + usize::from(length));
        let piece = PIECES[usize::from(byte) % PIECES.len()].as_bytes().to_vec();
        let (gone, new) = match kind {
            0 => (span(1), vec![byte]),
            1 => (span(0), piece),
            2 => (span(1), piece),
            3 => (span(byte % 8), vec![]),
            4 => (span(0), bytes[span(byte)].to_vec()),
            _ => (at..bytes.len(), vec![]),
        };
        bytes.splice(gone, new);
    }
}

/// Reads `bytes` on another thread. They give a message that names the file, or a whole array.
fn survives(bytes: Vec<u8>, role: Role) -> bool {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        let sound = match read(&Reader::new(), "mutant", bytes, role) {
            Err(error) => error.to_string().contains("mutant: "),
            // A sparse matrix may rightly be huge and empty.
            Ok(data) if data.shape().iter().product::<usize>() > 1 << 24 => data.shape().len() == 2,
            Ok(data) => {
                let is_matrix = data.matrix().is_ok() == (data.shape().len() <= 2);
                let array = data.into_array().unwrap();
                is_matrix
                    && array.values.len() == array.shape.iter().product::<usize>().max(1)
                    && !array.values.iter().any(|value| value.is_nan())
            }
        };
        sender.send(sound)
    });
    receiver.recv_timeout(HANG) == Ok(true)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_mutated_file_is_read_or_refused(file: Index, role: Index, edits in edits()) {
        let mut bytes = file.get(&FILES).clone();
        mutate(&mut bytes, &edits);
        let role = *role.get(&[Role::Vector, Role::Matrix, Role::Grid, Role::Points, Role::Labels]);
        prop_assert!(survives(bytes.clone(), role), "{}", bytes.escape_ascii());
    }

    /// The archive's checksums are right here, so the damage reaches our own code.
    #[test]
    fn an_archive_with_a_mutated_member_is_read_or_refused(
        format: Index, member: Index, back in 0..24usize, byte in prop_oneof![0..6u8, any::<u8>()],
    ) {
        let mut members = format.get(&arrays::scipy_members()).clone();
        let bytes = &mut member.get_mut(&mut members).1;
        let at = bytes.len() - 1 - back;
        bytes[at] = byte;
        prop_assert!(survives(arrays::zip(members), Role::Matrix));
    }
}
