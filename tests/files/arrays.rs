//! NumPy, SciPy and Matrix Market files, built here byte by byte from their specifications.

use std::io::{Cursor, Write};

use slalom::io::{Reader, Role, Stored};
use slalom::operator::LinearOperator;

use super::{array, assert_refused, read};

pub fn npy(
    element: &str,
    fortran: bool,
    shape: &str,
    body: impl IntoIterator<Item = u8>,
) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header =
        format!("{{'descr': '{element}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    let start =
        [&b"\x93NUMPY\x01\x00"[..], &(header.len() as u16).to_le_bytes(), header.as_bytes()];
    start.concat().into_iter().chain(body).collect()
}

fn integers(shape: &str, values: &[i32]) -> Vec<u8> {
    npy("<i4", false, shape, values.iter().flat_map(|value| value.to_le_bytes()))
}

/// An archive without compression, so that mutations reach the members.
pub fn zip(files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let options = zip::write::SimpleFileOptions::default();
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive
            .start_file(name, options.compression_method(zip::CompressionMethod::Stored))
            .unwrap();
        archive.write_all(&bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The members of an archive of the matrix `[[1, 0, 2, 0], [0, 3, 0, 4]]`, in each sparse format.
pub fn scipy_members() -> Vec<Vec<(String, Vec<u8>)>> {
    let list = |values: &[i32]| integers(&format!("{},", values.len()), values);
    let formats = [
        (
            "csr",
            list(&[2, 1, 3, 4]),
            vec![("indptr", list(&[0, 2, 4])), ("indices", list(&[2, 0, 1, 3]))],
        ),
        (
            "csc",
            list(&[1, 3, 2, 4]),
            vec![("indptr", list(&[0, 1, 2, 3, 4])), ("indices", list(&[0, 1, 0, 1]))],
        ),
        (
            "coo",
            list(&[1, 2, 3, 1, 3]),
            vec![("row", list(&[0, 0, 1, 1, 1])), ("col", list(&[0, 2, 1, 3, 3]))],
        ),
        ("dia", integers("2, 4", &[1, 3, 9, 9, 9, 9, 2, 4]), vec![("offsets", list(&[0, 2]))]),
        (
            "bsr",
            integers("2, 2, 2", &[2, 0, 0, 4, 1, 0, 0, 3]),
            vec![("indptr", list(&[0, 2])), ("indices", list(&[1, 0]))],
        ),
    ];
    let members = formats.map(|(format, data, mut members)| {
        members.extend([
            ("format", npy("|S3", false, "", format.bytes())),
            ("shape", list(&[2, 4])),
            ("data", data),
        ]);
        members.into_iter().map(|(name, bytes)| (format!("{name}.npy"), bytes)).collect()
    });
    members.into()
}

pub const MARKET: &[(&str, [f64; 4])] = &[
    ("coordinate real general\n% note\n\n2 2 3\n1 1 1e0\n1 2 2\n1 2 .5\n", [1.0, 2.5, 0.0, 0.0]),
    ("coordinate integer symmetric\r\n2 2 2\r\n1 1 1\r\n2 1 5\r\n", [1.0, 5.0, 5.0, 0.0]),
    ("coordinate real skew-symmetric\n2 2 1\n2 1 5\n", [0.0, -5.0, 5.0, 0.0]),
    ("COORDINATE Pattern Symmetric\n2 2 2\n2 1\n2 2", [0.0, 1.0, 1.0, 1.0]),
    ("array real general\n2 2\n1\n2\n3\ninf\n", [1.0, 3.0, 2.0, f64::INFINITY]),
    ("array integer symmetric\n2 2\n1\n2\n3\n", [1.0, 2.0, 2.0, 3.0]),
    ("array real skew-symmetric\n2 2\n4\n", [0.0, -4.0, 4.0, 0.0]),
];

#[test]
fn zeros_that_fill_diagonals_and_blocks_are_no_entries() {
    let mut formats = scipy_members();
    let diagonals = formats[3].iter_mut().find(|member| member.0 == "data.npy").unwrap();
    diagonals.1 = integers("2, 4", &[1, 0, 9, 9, 9, 9, 2, 4]);
    for (members, entries) in formats.drain(3..).zip([3, 4]) {
        let data = read(&Reader::new(), "cost.npz", zip(members), Role::Matrix).unwrap();
        let Stored::Sparse(matrix) = data.matrix().unwrap() else { panic!("it is dense") };
        assert!(matrix.nnz() == entries && data.notes()[0].contains("csr"));
    }
}

#[test]
fn every_real_element_type_in_both_byte_orders() {
    let mut three = vec![
        ("f2", 0x4200u16.to_le_bytes().to_vec()),
        ("f4", 3f32.to_le_bytes().to_vec()),
        ("f8", 3f64.to_le_bytes().to_vec()),
    ];
    for (name, width) in
        ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"].into_iter().zip([1, 2, 4, 8].repeat(2))
    {
        three.push((name, 3u64.to_le_bytes()[..width].to_vec()));
    }
    if cfg!(target_arch = "x86_64") {
        three.push(("f16", (0x4000_u128 << 64 | 3 << 62).to_le_bytes().to_vec()));
    }
    for (name, bytes) in three {
        let big = npy(&format!(">{name}"), false, "1,", bytes.iter().copied().rev());
        assert_eq!(array("x.npy", big).values, [3.0], "{name}");
        assert_eq!(
            array("x.npy", npy(&format!("<{name}"), false, "", bytes)).values,
            [3.0],
            "{name}"
        );
    }
    assert_eq!(array("x.npy", npy("|b1", false, "2,", [1, 0])).values, [1.0, 0.0]);
    assert_eq!(array("x.npy", integers("1,", &[-7])).values, [-7.0]);
}

#[test]
fn fortran_order_is_undone_or_borrowed() {
    let found = array("x.npy", npy("|u1", true, "2, 3, 2", 0..12));
    assert_eq!(found.values, [0, 6, 2, 8, 4, 10, 1, 7, 3, 9, 5, 11].map(f64::from));

    let singles = [1f32, 2.0, 3.0, 4.0, -5.0, 6.0].into_iter().flat_map(f32::to_le_bytes);
    let data =
        read(&Reader::new(), "x.npy", npy("<f4", true, "2, 3", singles), Role::Matrix).unwrap();
    let Ok(Stored::Dense(matrix)) = data.matrix() else { panic!("not dense") };
    let mut row_sums = [0.0; 2];
    matrix.apply(&[1.0; 3], &mut row_sums).unwrap();
    assert_eq!(row_sums, [-1.0, 12.0]);
    let error = data.check(|column, value| (column == 2 && value < 6.0).then_some("is odd"));
    assert!(error.unwrap_err().to_string().ends_with("entry [0, 2], counted from 0: -5 is odd"));
}

#[test]
fn broken_numpy_files_are_refused() {
    for (bytes, words) in [
        (npy("<f8", false, "900000000000, 900000000000", [0; 8]), "cut short"),
        (npy("<f8", false, "2,", [0; 15]), "cut short"),
        (npy("<c16", false, "1,", [0; 16]), "'<c16'"),
        (npy("|O", false, "1,", [0; 16]), "real numbers"),
        (npy("<f8", false, "0, 3", []), "0 x 3"),
        (npy("<f8", false, "1,", f64::NAN.to_le_bytes()), "entry [0]"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff".to_vec(), "header"),
        (b"1,2\n".to_vec(), "does not begin"),
    ] {
        assert_refused("x.npy", bytes, Role::Matrix, &[words]);
    }
}

#[test]
fn a_sparse_array_may_be_a_vector() {
    let members = [
        ("format", npy("|S3", false, "", *b"coo")),
        ("shape", integers("1,", &[3])),
        ("coords", integers("1, 2", &[2, 0])),
        ("data", integers("2,", &[5, 4])),
    ];
    let found = array("x.npz", zip(members.map(|(name, bytes)| (format!("{name}.npy"), bytes))));
    assert_eq!((found.shape, found.values), (vec![3], vec![4.0, 0.0, 5.0]));
}

#[test]
fn every_scipy_format_gives_the_same_matrix() {
    for members in scipy_members() {
        assert_eq!(array("x.npz", zip(members)).values, [1, 0, 2, 0, 0, 3, 0, 4].map(f64::from));
    }
    let mut members = scipy_members().remove(0);
    members[1].1 = integers("4,", &[2, 0, 1, 4]);
    assert_refused("x.npz", zip(members), Role::Matrix, &["\"indices\", entry 3"]);
}

#[test]
fn one_of_several_arrays_is_chosen_by_name() {
    let bytes = zip([("a.npy".into(), integers("", &[1])), ("b.npy".into(), integers("", &[2]))]);
    assert_refused("x.npz", &bytes, Role::Matrix, &["\"a\", \"b\"", "#NAME"]);
    assert_eq!(array("x.npz#b", &bytes).values, [2.0]);
}

#[test]
fn every_real_form_of_matrix_market() {
    for (text, expected) in MARKET {
        assert_eq!(
            array("x.txt", format!("%%MatrixMarket matrix {text}")).values,
            expected,
            "{text}"
        );
    }
}

#[test]
fn a_sparse_matrix_keeps_its_stored_zeros() {
    let text = "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 0\n2 2 1\n";
    let data = read(&Reader::new(), "x.mtx", text, Role::Matrix).unwrap();
    let Ok(Stored::Sparse(matrix)) = data.matrix() else { panic!("not sparse") };
    assert_eq!((matrix.get(0, 0), matrix.get(0, 1)), (Some(&0.0), None));
}

#[test]
fn broken_matrix_market_files_are_refused() {
    for (text, words) in [
        ("coordinate real general\n", ["line 1", "cut short"]),
        ("coordinate real general\n3 3 900000000000\n1 1 1\n", ["line 2", "holds 1"]),
        ("array real general\n2000000000 2000000000\n1\n", ["line 2", "holds 1"]),
        ("coordinate real general\n900000000000 3 0\n", ["line 2", "at most"]),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", ["line 4", "more entries"]),
        ("coordinate real general\n2 2 1\n0 1 1\n", ["line 3", "from 1 to 2"]),
        ("coordinate real general\n2 2 1\n1 1\n", ["line 3", "missing"]),
        ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", ["row 1, column 2", "twice"]),
        ("coordinate complex general\n2 2 1\n1 1 1 1\n", ["line 1", "complex"]),
    ] {
        assert_refused("x.mtx", format!("%%MatrixMarket matrix {text}"), Role::Matrix, &words);
    }
}
