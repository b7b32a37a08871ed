//! The built-in distances between points.

use std::fmt;
use std::str::FromStr;

use crate::simd::Norm;
use crate::{Error, Result, check};

/// How the cost between two points is measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// `Σ (xₖ − yₖ)²`
    #[default]
    SqEuclidean,
    /// `√Σ (xₖ − yₖ)²`
    Euclidean,
    /// `Σ |xₖ − yₖ|`
    Cityblock,
    /// `1 − ⟨x, y⟩ / (‖x‖·‖y‖)`
    Cosine,
    /// Kilometres over the Earth, taken as a sphere, between points that each have a latitude and
    /// then a longitude in degrees.
    GreatCircle,
}

impl Metric {
    /// Every metric for points of any dimension, the default first.
    pub const ALL: &[Self] = &[Self::SqEuclidean, Self::Euclidean, Self::Cityblock, Self::Cosine];
    /// Those, and the great circle.
    pub const NAMED: &[Self] =
        &[Self::SqEuclidean, Self::Euclidean, Self::Cityblock, Self::Cosine, Self::GreatCircle];

    /// The name that the command and the bindings use, such as `sqeuclidean`.
    pub fn name(self) -> &'static str {
        match self {
            Self::SqEuclidean => "sqeuclidean",
            Self::Euclidean => "euclidean",
            Self::Cityblock => "cityblock",
            Self::Cosine => "cosine",
            Self::GreatCircle => "greatcircle",
        }
    }

    /// The cosine distance is the squared one between points scaled to length `1/√2`. The great
    /// circle is a function of the chord.
    pub(crate) fn norm(self) -> Norm {
        match self {
            Self::SqEuclidean | Self::Cosine => Norm::Squared,
            Self::Euclidean | Self::GreatCircle => Norm::Euclidean,
            Self::Cityblock => Norm::Cityblock,
        }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("metric", name, Self::NAMED, Self::name)
    }
}
