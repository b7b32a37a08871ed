//! Places on the Earth, each as its latitude and longitude in degrees.

use super::cloud::Cloud;
use crate::{Error, Result};

/// The Earth's mean radius, in kilometres.
const RADIUS: f64 = 6371.0088;

pub(crate) fn check(argument: &'static str, places: &Cloud) -> Result<()> {
    const FORM: &str = "the great-circle metric takes a latitude and then a longitude, in degrees";
    if places.dimension() != 2 {
        let reason = format!("each has {} coordinates, but {FORM}", places.dimension());
        return Err(Error::invalid(argument, reason));
    }
    let outside = |place: &[f64]| place[0].abs() > 90.0 || place[1].abs() > 360.0;
    let Some(at) = places.points().position(outside) else { return Ok(()) };
    let reason = format!("point {at} (from 0) is {:?}, but {FORM}", places.point(at));
    Err(Error::invalid(argument, reason))
}

/// Each place as a vector of length 1 from the centre.
pub(crate) fn directions(places: &Cloud) -> Cloud {
    let direction = |place: &[f64]| {
        let [latitude, longitude] = [0, 1].map(|axis| place[axis].to_radians().sin_cos());
        [latitude.1 * longitude.1, latitude.1 * longitude.0, latitude.0]
    };
    Cloud::new(places.points().flat_map(direction).collect(), 3)
}

/// The place that a vector from the centre points to.
pub(crate) fn place(direction: &[f64]) -> [f64; 2] {
    let (x, y, z) = (direction[0], direction[1], direction[2]);
    [z.atan2(x.hypot(y)).to_degrees(), y.atan2(x).to_degrees()]
}

/// The kilometres between two places whose directions are this far apart.
pub(crate) fn arc(chord: f64) -> f64 {
    2.0 * RADIUS * (chord / 2.0).min(1.0).asin()
}

/// The kilometres from `x` to `y`, and their gradient in `x`.
pub(crate) fn arc_and_slope(x: &[f64], y: &[f64]) -> (f64, [f64; 2]) {
    let [from, to, apart] = [x[0], y[0], y[1] - x[1]].map(|angle| angle.to_radians().sin_cos());
    // The direction of `y`, in the frame of someone who stands at `x`.
    let north = from.1 * to.0 - from.0 * to.1 * apart.1;
    let (east, up) = (to.1 * apart.0, from.0 * to.0 + from.1 * to.1 * apart.1);
    let level = north.hypot(east);
    let factor = if level > 0.0 { -RADIUS.to_radians() / level } else { 0.0 };
    (RADIUS * level.atan2(up), [factor * north, factor * from.1 * east])
}
