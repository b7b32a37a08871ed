//! Every path that this CPU has, against scalar arithmetic.

use std::cell::Cell;

use super::*;

thread_local!(static FORCED: Cell<Option<Path>> = const { Cell::new(None) });

impl Path {
    pub(super) fn chosen() -> Self {
        FORCED.get().unwrap_or_else(Self::best)
    }
}

/// Runs `test` once on each path that the CPU has, in a pool whose threads all take that path.
pub(crate) fn on_every_path(test: impl Fn() + Sync) {
    for path in [Path::Portable, Path::Avx2, Path::Avx512] {
        if path <= Path::best() {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(2);
            pool.start_handler(move |_| FORCED.set(Some(path))).build().unwrap().install(&test);
        }
    }
}

const LENGTHS: [usize; 8] = [0, 1, 7, 8, 9, 31, 33, 1001];

fn random(length: usize, low: f64, high: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(length as u64 ^ high.to_bits());
    (0..length).map(|_| low + (high - low) * random.f64()).collect()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, relative: f64) {
    let close = found == expected || (found - expected).abs() <= relative * expected.abs();
    assert!(close || (found.is_nan() && expected.is_nan()), "{found:e} for {expected:e}");
}

#[test]
fn exp_matches_the_scalar_one() {
    on_every_path(|| {
        let special = vec![
            0.0,
            -1e-300,
            800.0,
            -800.0,
            1e300,
            -1e300,
            f64::NAN,
            f64::INFINITY,
            f64::NEG_INFINITY,
        ];
        let ordinary =
            LENGTHS.into_iter().flat_map(|n| [random(n, -707.0, 709.0), random(n, -1.0, 1.0)]);
        for x in ordinary.chain([special]) {
            let mut found = x.clone();
            exp(&mut found);
            x.iter().zip(found).for_each(|(x, found)| assert_close(found, x.exp(), 1e-15));
        }
    });
}

#[test]
fn ln_matches_the_scalar_one() {
    on_every_path(|| {
        let wide = random(1001, -700.0, 700.0).into_iter().map(f64::exp).collect();
        let rare = vec![1e-320, f64::MAX, f64::INFINITY, -1.0, f64::NAN, 2.0];
        let near_one = random(9, 0.999_999, 1.000_001);
        for x in [wide, random(333, 0.5, 2.0), near_one, vec![0.0, 1.0, 3.0], rare] {
            let mut found = x.clone();
            ln(&mut found);
            x.iter().zip(found).for_each(|(x, found)| assert_close(found, x.ln(), 1e-15));
        }
    });
}

#[test]
fn products_match_plain_loops() {
    on_every_path(|| {
        for length in LENGTHS {
            let (a, x) = (random(length, 0.0, 1e100), random(length, 0.0, 1e-120));
            assert_close(dot(&a, &x), a.iter().zip(&x).map(|(a, x)| a * x).sum(), 1e-14);
            let narrow: Vec<f32> = random(length, 0.0, 2.0).iter().map(|&a| a as f32).collect();
            let mut y = x.clone();
            axpy(1e-120, &narrow, &mut y);
            (0..length)
                .for_each(|at| assert_close(y[at], x[at] + 1e-120 * f64::from(narrow[at]), 1e-15));
        }
    });
}

#[test]
fn selection_and_extremes_match_plain_loops() {
    on_every_path(|| {
        for length in LENGTHS.into_iter().skip(1) {
            let (mut x, bias) = (random(length, -9.0, 0.0), random(length, 0.0, 3.0));
            let mut places = vec![0; length + WIDTH];
            let count = select(&x, &bias, -3.0, &mut places);
            let above = |&at: &u32| x[at as usize] + bias[at as usize] > -3.0;
            let expected: Vec<_> = (0..length as u32).filter(above).collect();
            assert_eq!(places[..count], expected);
            let (low, high) =
                x.iter().fold((0.0f64, -9.0f64), |(low, high), &x| (low.min(x), high.max(x)));
            assert_eq!(extremes(&x), (low, high, true));
            x[length - 1] = f64::NAN;
            assert!(!extremes(&x).2);
        }
    });
}
