//! Every kind of operator against nalgebra's product.

use fastrand::Rng;
use slalom::operator::{LinearOperator, Matrix, MatrixFree, Stack, check_adjoint};

use super::support::*;

#[track_caller]
fn assert_acts_like(operator: &dyn LinearOperator, matrix: &Dense) {
    let ((rows, columns), mut random) = (matrix.shape(), Rng::with_seed(2));
    let (x, y) = (random_vector(&mut random, columns), random_vector(&mut random, rows));
    let (mut ax, mut aty) = (vec![f64::NAN; rows], vec![f64::NAN; columns]);
    operator.apply(&x, &mut ax).unwrap();
    operator.apply_transpose(&y, &mut aty).unwrap();
    assert_close(&ax, &times(matrix, &x), 1e-13);
    assert_close(&aty, &times(&matrix.transpose(), &y), 1e-13);
    let mut visited = Dense::zeros(rows, columns);
    let known = operator.visit_entries(&mut |i, j, value| visited[(i, j)] += value);
    assert!(visited == matrix * f64::from(known));
    assert!(operator.apply(&[x, vec![0.0]].concat(), &mut ax).is_err());
}

#[test]
fn every_storage_gives_the_plain_products() {
    // The large shapes take each parallel path.
    for (rows, columns) in [(0, 3), (3, 0), (1, 1), (7, 13), (11, 7001), (7001, 11), (601, 523)] {
        let matrix = random_matrix(&mut Rng::with_seed(1), rows, columns);
        (0..STORAGES).for_each(|storage| assert_acts_like(&stored(&matrix, storage), &matrix));
    }
}

#[test]
fn views_have_any_layout_and_precision() {
    let single = random_matrix(&mut Rng::with_seed(1), 40, 37).map(|a| a as f32);
    let double = single.map(f64::from);
    assert_acts_like(&single, &double);
    assert_acts_like(&Matrix::row_major(single.as_slice(), 37, 40).unwrap(), &double.transpose());
    assert_acts_like(&Matrix::column_major(double.as_slice(), 40, 37).unwrap(), &double);
    let spaced = Dense::from_fn(20, 13, |i, j| double[(2 * i, 3 * j)]);
    assert_acts_like(&Matrix::strided(double.as_slice(), 20, 13, 2, 120).unwrap(), &spaced);
    let part = double.view((3, 5), (20, 9));
    assert_acts_like(&Matrix::from(part), &part.into_owned());
    let faer = faer::Mat::from_fn(40, 37, |i, j| single[(i, j)]);
    assert_acts_like(&Matrix::from(faer.as_ref().submatrix(3, 5, 20, 9)), &part.into_owned());
    assert_acts_like(&sparse(&double).map(|&a| a as f32), &double);
}

#[test]
fn shapes_that_do_not_fit_are_refused() {
    assert!(Matrix::row_major(&[0.0; 5], 2, 3).is_err());
    assert!(Matrix::row_major(&[0.0; 5], usize::MAX, 3).is_err());
    assert!(Matrix::strided(&[0.0; 6], 2, 3, 4, 1).is_err());
    assert!(Matrix::strided(&[0.0; 6], 3, 3, usize::MAX, usize::MAX).is_err());
    assert!(Stack::new(Dense::zeros(2, 3)).push(Dense::zeros(2, 4)).is_err());
}

#[test]
fn the_adjoint_check_finds_one_wrong_entry() {
    let matrix = random_matrix(&mut Rng::with_seed(1), 30, 50);
    assert!(check_adjoint(&hidden(matrix.clone())).unwrap() < 1e-14);
    let mut wrong = matrix.clone();
    wrong[(4, 9)] += 0.01;
    let pair = MatrixFree::new(
        (30, 50),
        |x, out| Matrix::from(&matrix).apply(x, out),
        |y, out| wrong.apply_transpose(y, out),
    );
    assert!(check_adjoint(&pair).unwrap_err().to_string().contains("transpose is wrong"));
}

#[test]
fn products_do_not_depend_on_the_threads() {
    for (rows, columns) in [(11, 7001), (601, 523)] {
        let mut random = Rng::with_seed(1);
        let (matrix, x) =
            (random_matrix(&mut random, rows, columns), random_vector(&mut random, columns));
        for operator in (0..5).map(|storage| stored(&matrix, storage)) {
            assert_reproducible(|| {
                let (mut ax, mut back) = (vec![0.0; rows], vec![0.0; columns]);
                operator.apply(&x, &mut ax).unwrap();
                operator.apply_transpose(&ax, &mut back).unwrap();
                back
            });
        }
    }
}
