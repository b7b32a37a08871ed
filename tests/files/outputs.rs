//! Outputs read back the same, and never cost the user an existing file.

use std::fs;

use slalom::io::{self, Chart, Output, Reader, Role};

#[test]
fn arrays_read_back_bit_for_bit() {
    let folder = tempfile::tempdir().unwrap();
    let values = [0.1 + 0.2, 0.0, -1e-300, 1e300, f64::NEG_INFINITY, 1.0 / 3.0];
    for name in ["x.npy", "x.CSV", "x.tsv", "x.txt", "x.mtx"] {
        for shape in [&[2, 3][..], &[6]] {
            let path = folder.path().join(name);
            io::write_array(&path, shape, &values).unwrap();
            let found = Reader::new().read(&path, Role::Matrix).unwrap().into_array().unwrap();
            assert_eq!((found.shape[0], &found.values[..]), (shape[0], &values[..]), "{name}");
        }
    }
}

#[test]
fn a_picture_reads_back_as_its_histogram() {
    let folder = tempfile::tempdir().unwrap();
    for (name, invert) in [("p.png", false), ("p.tif", true)] {
        let path = folder.path().join(name);
        Output::new(&path, &[1, 3]).unwrap().invert(invert).write(&[0.0, 2.0, 10.0]).unwrap();
        let found = io::read_picture(&path, invert).unwrap();
        assert_eq!(found.shape, [1, 3]);
        for (mass, expected) in found.values.iter().zip([0.0, 1.0 / 6.0, 5.0 / 6.0]) {
            assert!((mass - expected).abs() < 1e-15);
        }
    }
}

#[test]
fn impossible_outputs_are_refused_before_anything_is_written() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("folder.npy")).unwrap();
    for (name, shape, words) in [
        ("x.doc", &[2][..], ".npy"),
        ("x.csv", &[2, 2, 2], "2 x 2 x 2"),
        ("x.png", &[5], "use .npy"),
        ("absent/x.npy", &[2], "does not exist"),
        ("folder.npy", &[2], "is a folder"),
        ("x.npy", &[1 << 30, 1 << 30], "GiB"),
    ] {
        let message = Output::new(folder.path().join(name), shape).unwrap_err().to_string();
        assert!(message.contains(name) && message.contains(words), "{message}");
    }
    Output::new(folder.path().join("x.mtx"), &[1 << 30, 1 << 30]).unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn a_failed_write_leaves_the_old_file_and_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("x.csv");
    fs::write(&path, "old").unwrap();
    let outcome = io::write_atomically(&path, |stream| {
        stream.write_all(&[b'1'; 1 << 20])?;
        Err(std::io::ErrorKind::StorageFull.into())
    });
    assert!(outcome.is_err());
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn replacing_a_file_keeps_its_links_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let (file, link) = (folder.path().join("file.csv"), folder.path().join("link.csv"));
    fs::write(&file, "old").unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&file, &link).unwrap();
    io::write_array(&link, &[1], &[7.0]).unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(&file).unwrap(), "7\n");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn text_stays_text_in_a_chart_and_a_table() {
    let folder = tempfile::tempdir().unwrap();
    let (svg, csv) = (folder.path().join("c.svg"), folder.path().join("t.csv"));
    Chart::new("<b>&\u{1}", "x", "y").series("</text>", [(0.0, 1.0)]).write(&svg).unwrap();
    let text = fs::read_to_string(svg).unwrap();
    assert!(text.contains("&lt;b&gt;&amp; ") && text.contains("&lt;/text&gt;"));

    Output::new(&csv, &[0, 2]).unwrap().write_table(&["=1+1", "a,b"], &[1.0, f64::NAN]).unwrap();
    assert_eq!(fs::read_to_string(csv).unwrap(), "'=1+1,\"a,b\"\n1,\n");
}

#[test]
fn a_named_vector_needs_a_name_for_each_value() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("x.csv");
    let output = Output::new(&path, &[2]).unwrap();
    assert!(output.write_named(["name", "value"], &["a".to_owned()], &[1.0, 2.0]).is_err());
    assert!(!path.exists());
}

#[test]
fn a_chart_draws_whatever_points_it_gets() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("c.png");
    let awkward = [(0.0, 0.0), (1.0, f64::NAN), (2.0, 1e-320), (f64::MAX, -1.0), (3.0, 1e299)];
    for points in [&[][..], &[(1.0, 1.0)], &[(1e17, 5.0), (1e17 + 16.0, 5.0)], &awkward] {
        let chart = Chart::new("γ", "x", "y").series("line", points.iter().copied());
        for chart in [chart.clone(), chart.log_x().log_y()] {
            chart.write(&path).unwrap();
            let picture = image::open(&path).unwrap().into_rgb8();
            assert!(picture.pixels().any(|pixel| pixel.0 == [0, 114, 178]));
        }
    }
}
