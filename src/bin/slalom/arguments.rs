//! The command line. Doc comments here are the text of `--help`.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use slalom::io::Decimal;
use slalom::{Method, Metric};

const FILES_AND_STATUS: &str = "\
Files:
  Inputs are text tables, .xlsx, .npy, .npz, Matrix Market, PNG, JPEG or TIFF. `-` is standard
  input, and FILE#NAME is one sheet or array. An output's extension gives its format: .npy, .csv,
  .tsv, .txt, .mtx (sparse), .png, .jpg or .tif.

Exit status:
  0 converged, 2 bad input or usage, 3 stopped short, 4 infeasible, 130 interrupted.
  With 3 and 130 the best answer is still reported and written.";

fn examples(lines: &[&str]) -> String {
    format!("Examples:\n  slalom {}\n\n{FILES_AND_STATUS}", lines.join("\n  slalom "))
}

/// Optimal transport, barycenters and linearly constrained problems, by accelerated alternating
/// minimisation
#[derive(Parser)]
#[command(version, max_term_width = 100, after_help = examples(&[
    "ot source.png target.png",
    "barycenter a.png b.png c.png --out mean.png",
    "solve A.mtx b.csv --objective entropy --out x.csv",
]))]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Move one distribution onto another at least cost
    #[command(after_help = examples(&[
        "ot source.png target.png",
        "ot depots.csv shops.csv --columns x,y --weight-column tonnes --normalize --plan plan.mtx",
        "ot supply.csv demand.csv --cost cost.npy --reg 0.01 --json",
    ]))]
    Ot(Ot),
    /// Average distributions in the geometry of transport
    #[command(after_help = examples(&[
        "barycenter a.png b.png --weights 0.7,0.3 --debias --out mean.png",
        "barycenter p.csv q.csv --cost cost.csv --eps 1e-3 --out mean.csv",
        "barycenter cloud-1.csv cloud-2.csv --size 500 --out points.csv",
    ]))]
    Barycenter(Barycenter),
    /// Minimise a convex objective subject to A x = b or to bounds on A x, or solve an MPS file
    #[command(after_help = examples(&[
        "solve A.mtx b.csv --objective entropy --prior design.csv --out weights.csv",
        "solve A.npz b.npy --objective quadratic --lower 0 --upper 1 --out x.npy",
        "solve A.mtx --objective linear --linear prices.csv --row-lower needs.csv --lower 0",
        "solve model.mps --out x.csv",
    ]))]
    Solve(Solve),
    /// Match two spaces that share no coordinates, by the distances within each
    #[command(after_help = examples(&[
        "gromov cells.csv images.csv --plan match.mtx",
        "gromov a.mtx b.mtx --distances --cost features.csv --alpha 0.8 --reg 0.002",
    ]))]
    Gromov(crate::gromov::Arguments),
}

impl Command {
    pub fn common(&self) -> &Common {
        match self {
            Self::Ot(Ot { common, .. })
            | Self::Barycenter(Barycenter { common, .. })
            | Self::Solve(Solve { common, .. }) => common,
            Self::Gromov(arguments) => &arguments.common,
        }
    }

    pub fn mpi(&self) -> bool {
        matches!(
            self,
            Self::Ot(Ot { mpi: true, .. }) | Self::Barycenter(Barycenter { mpi: true, .. })
        )
    }

    /// Drops all that would print or write, for a rank other than the first.
    #[cfg(feature = "mpi")]
    pub fn silence(&mut self) {
        let common = match self {
            Self::Ot(Ot { common, plan, potentials, .. }) => {
                (*plan, *potentials) = (None, None);
                common
            }
            Self::Barycenter(Barycenter { common, out, .. }) => {
                *out = None;
                common
            }
            Self::Solve(Solve { common, .. }) => common,
            Self::Gromov(arguments) => &mut arguments.common,
        };
        (common.quiet, common.trace, common.plot) = (true, None, None);
    }
}

#[derive(Args)]
pub struct Ot {
    /// A picture, a table with one point a row, a histogram (--grid) or weights (--cost)
    pub source: PathBuf,
    /// The same, for where the mass must go
    pub target: PathBuf,
    #[command(flatten)]
    pub accuracy: Accuracy,
    /// Find the least cost itself, and a plan with fewer entries than there are points
    #[arg(long, conflicts_with_all = ["reg", "eps", "unbalanced", "divergence", "mpi"])]
    pub exact: bool,
    /// Move only this much mass, wherever that is cheapest. The weights become upper limits
    #[arg(long, value_name = "M", value_parser = positive, allow_hyphen_values = true)]
    #[arg(conflicts_with_all = ["unbalanced", "divergence", "mpi"])]
    pub mass: Option<f64>,
    /// A cost matrix, with a row for each source weight. `inf` forbids a pair, as does its absence
    /// from a sparse matrix
    #[arg(long, value_name = "FILE", conflicts_with_all = ["metric", "grid", "points"])]
    pub cost: Option<PathBuf>,
    /// The cost between two points or cells; greatcircle gives kilometres from latitude and
    /// longitude in degrees [default: sqeuclidean]
    #[arg(long, value_name = "NAME", value_parser = named(Metric::NAMED, Metric::name))]
    pub metric: Option<Metric>,
    /// Raise the metric to this power
    #[arg(long, value_name = "P", conflicts_with = "cost")]
    pub power: Option<f64>,
    /// Read arrays of any dimension as histograms, like pictures
    #[arg(long, conflicts_with = "points")]
    pub grid: bool,
    /// Make a picture's dark pixels the heavy ones
    #[arg(long)]
    pub invert: bool,
    /// Scale both sides to total 1
    #[arg(long)]
    pub normalize: bool,
    /// Let mass appear and vanish at this KL penalty, or at one for each side; `inf` keeps a side
    /// exact
    #[arg(long, value_name = "RHO[,RHO]", value_parser = penalties, requires = "reg", conflicts_with = "eps")]
    pub unbalanced: Option<[f64; 2]>,
    /// Also report the Sinkhorn divergence
    #[arg(long, requires = "reg", conflicts_with_all = ["eps", "cost"])]
    pub divergence: bool,
    /// Write the plan, with a row for each source point. .mtx and .npz keep only the entries that
    /// matter. With --exact, a text file is a table of source, target and mass
    #[arg(long, value_name = "FILE")]
    pub plan: Option<PathBuf>,
    /// Write the source's potential followed by the target's, as one vector
    #[arg(long, value_name = "FILE")]
    pub potentials: Option<PathBuf>,
    /// Start from the --potentials of an earlier run
    #[arg(long, value_name = "FILE")]
    pub warm_start: Option<PathBuf>,
    /// Share the source's points among the ranks of `mpirun`. Needs a build with the feature `mpi`
    #[arg(long)]
    pub mpi: bool,
    #[command(flatten)]
    pub points: Points,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
#[command(next_help_heading = "Tables of points")]
#[group(id = "points")]
pub struct Points {
    /// The source points' weights [default: equal]
    #[arg(long, value_name = "FILE")]
    pub source_weights: Option<PathBuf>,
    /// The target points' weights [default: equal]
    #[arg(long, value_name = "FILE")]
    pub target_weights: Option<PathBuf>,
    /// The columns with the coordinates, by name or by number from 1 [default: all with numbers]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// The column with the weights, in each table that has no file of weights
    #[arg(long, value_name = "NAME")]
    pub weight_column: Option<String>,
    /// As --columns, for the target alone
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub target_columns: Vec<String>,
    /// As --weight-column, for the target alone
    #[arg(long, value_name = "NAME", conflicts_with = "target_weights")]
    pub target_weight_column: Option<String>,
}

#[derive(Args)]
pub struct Barycenter {
    /// Pictures, tables with one point a row, histograms (--grid) or weights (--cost). Each is
    /// scaled to total 1, except weights under --unbalanced
    #[arg(value_name = "INPUT", required = true)]
    pub inputs: Vec<PathBuf>,
    #[command(flatten)]
    pub accuracy: Accuracy,
    /// A cost matrix from an input's points (rows) to the barycenter's (columns). Give one for all
    /// inputs, or one for each
    #[arg(long, value_name = "FILE", conflicts_with = "grid")]
    pub cost: Vec<PathBuf>,
    /// Read arrays of any dimension as histograms, like pictures
    #[arg(long)]
    pub grid: bool,
    /// Make dark pixels the heavy ones, in pictures read and written
    #[arg(long)]
    pub invert: bool,
    /// Each input's share [default: equal]
    #[arg(long, value_name = "W,W,...", value_delimiter = ',', allow_hyphen_values = true)]
    pub weights: Vec<f64>,
    /// Take out the blur of the regularisation
    #[arg(long, conflicts_with = "eps")]
    pub debias: bool,
    /// Let mass appear and vanish at this KL penalty, or at one for the inputs and one for the
    /// barycenter; `inf` keeps a side exact
    #[arg(long, value_name = "RHO[,RHO]", value_parser = penalties, conflicts_with_all = ["eps", "debias"])]
    pub unbalanced: Option<[f64; 2]>,
    /// Write the barycenter, as an array, a picture or a table of points
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Share the inputs among the ranks of `mpirun`. Needs a build with the feature `mpi`
    #[arg(long)]
    pub mpi: bool,
    #[command(flatten)]
    pub support: Support,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
#[command(
    next_help_heading = "Tables of points (the barycenter's points move; exact unless --reg)"
)]
#[group(id = "support", conflicts_with_all = ["cost", "grid", "eps", "debias", "unbalanced", "mpi"])]
pub struct Support {
    /// How many points the barycenter has [default: as many as the input of most weight]
    #[arg(long, value_name = "COUNT", value_parser = count, conflicts_with = "init")]
    pub size: Option<u64>,
    /// Start from these points [default: some of the input of most weight]
    #[arg(long, value_name = "FILE")]
    pub init: Option<PathBuf>,
    /// The columns with the coordinates, by name or by number from 1 [default: all with numbers]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// The column with the points' masses, in each input [default: equal]
    #[arg(long, value_name = "NAME")]
    pub weight_column: Option<String>,
}

#[derive(Args)]
pub struct Solve {
    /// The matrix A, dense or sparse; or a whole problem as an MPS or QPS file
    pub matrix: PathBuf,
    /// The right-hand side b
    #[arg(conflicts_with_all = ["row_lower", "row_upper"])]
    pub rhs: Option<PathBuf>,
    /// Minimise the sum of ½(x − prior)², KL(x ‖ prior) or |x − prior|, or only the linear term
    #[arg(long, value_name = "quadratic|entropy|l1|linear", hide_possible_values = true)]
    pub objective: Option<Objective>,
    /// The point to stay near [default: 1 for entropy, otherwise 0]
    #[arg(long, value_name = "FILE|NUMBER", allow_hyphen_values = true)]
    pub prior: Option<PathBuf>,
    /// The weight of each variable's term [default: 1]
    #[arg(long, value_name = "FILE|NUMBER", allow_hyphen_values = true)]
    pub weights: Option<PathBuf>,
    /// The coefficients of a linear term
    #[arg(long, value_name = "FILE|NUMBER", allow_hyphen_values = true)]
    pub linear: Option<PathBuf>,
    /// Makes the quadratic ½(x − prior)ᵀH(x − prior). H may be singular
    #[arg(long, value_name = "FILE")]
    pub hessian: Option<PathBuf>,
    /// Lower bounds on x
    #[arg(long, value_name = "FILE|NUMBER", allow_hyphen_values = true)]
    pub lower: Option<PathBuf>,
    /// Upper bounds on x
    #[arg(long, value_name = "FILE|NUMBER", allow_hyphen_values = true)]
    pub upper: Option<PathBuf>,
    /// Lower bounds on A x, in place of RHS
    #[arg(long, value_name = "FILE|NUMBER", allow_hyphen_values = true)]
    pub row_lower: Option<PathBuf>,
    /// Upper bounds on A x, in place of RHS
    #[arg(long, value_name = "FILE|NUMBER", allow_hyphen_values = true)]
    pub row_upper: Option<PathBuf>,
    /// A standard deviation s for each row, whose miss then costs miss²/(2s²). 0 keeps a row hard
    #[arg(long, value_name = "FILE|NUMBER", allow_hyphen_values = true)]
    pub soft: Option<PathBuf>,
    /// How many blocks to cut the rows into, or a label for each row [default: as few as are cheap]
    #[arg(long, value_name = "COUNT|FILE")]
    pub blocks: Option<PathBuf>,
    /// Write x
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Write the multipliers, one for each row
    #[arg(long, value_name = "FILE")]
    pub multipliers: Option<PathBuf>,
    /// With --warm-start, also start from the --out of that run
    #[arg(long, value_name = "FILE", requires = "warm_start")]
    pub start: Option<PathBuf>,
    /// Start from the --multipliers of an earlier run
    #[arg(long, value_name = "FILE")]
    pub warm_start: Option<PathBuf>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Objective {
    Quadratic,
    Entropy,
    L1,
    Linear,
}

#[derive(Args)]
pub struct Accuracy {
    /// Regularise by this much entropy, in the units of the cost
    #[arg(long, value_name = "G", value_parser = positive, allow_hyphen_values = true)]
    pub reg: Option<f64>,
    /// Solve without regularisation, until the proven bounds on the cost are this close. With
    /// neither flag, the cost is proven to 1%, but a barycenter on a grid is blurred by one cell
    #[arg(long, value_name = "E", value_parser = positive, allow_hyphen_values = true, conflicts_with = "reg")]
    pub eps: Option<f64>,
}

/// What every command takes.
#[derive(Args)]
pub struct Common {
    /// The default is the fastest; aam-ls and aam-adaptive have a proven rate; am is Sinkhorn's
    #[arg(long, value_name = "NAME", help_heading = "Solver", default_value = "aam")]
    #[arg(value_parser = named(Method::ALL, Method::name))]
    pub method: Method,
    /// The largest marginal error or residual, relative [default: 1e-6]
    #[arg(long, help_heading = "Solver", allow_hyphen_values = true)]
    pub tol: Option<f64>,
    /// Stop after this many iterations [default: 1000000]
    #[arg(long, value_name = "COUNT", help_heading = "Solver", value_parser = count)]
    pub max_iter: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", help_heading = "Solver", value_parser = seconds)]
    pub time_limit: Option<Duration>,
    /// The most memory for stored kernels, such as 500M or 8G; the rest is computed in each pass
    /// [default: a quarter of the machine's]
    #[arg(long, value_name = "SIZE", help_heading = "Solver", value_parser = bytes)]
    pub memory: Option<u64>,
    /// The answer is the same on any number [default: one for each core]
    #[arg(long, value_name = "COUNT", help_heading = "Solver")]
    #[arg(value_parser = clap::value_parser!(u16).range(..=1024))]
    pub threads: Option<u16>,

    /// Print the report as one JSON object
    #[arg(long, help_heading = "Report")]
    pub json: bool,
    /// Write the error at each iteration, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Report")]
    pub trace: Option<PathBuf>,
    /// Draw the convergence, as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Report")]
    pub plot: Option<PathBuf>,
    /// Print only errors, warnings and --json
    #[arg(long, short, help_heading = "Report")]
    pub quiet: bool,

    /// The character between cells, or `tab` or `space`
    #[arg(long, value_name = "CHARACTER", help_heading = TABLES, value_parser = delimiter)]
    pub delimiter: Option<u8>,
    /// The decimal mark
    #[arg(long, value_name = "point|comma", help_heading = TABLES, hide_possible_values = true)]
    pub decimal: Option<Decimal>,
    /// Whether a first row of numbers is a header
    #[arg(long, value_name = "yes|no", help_heading = TABLES, hide_possible_values = true)]
    #[arg(value_parser = BoolishValueParser::new())]
    pub header: Option<bool>,
    /// Whether a first column of numbers labels the rows
    #[arg(long, value_name = "yes|no", help_heading = TABLES, hide_possible_values = true)]
    #[arg(value_parser = BoolishValueParser::new())]
    pub row_labels: Option<bool>,
    /// Read a workbook's durations and times in seconds, minutes, hours or days
    #[arg(long, value_name = "UNIT", help_heading = TABLES, value_parser = duration_unit)]
    pub duration_unit: Option<Duration>,
}

const TABLES: &str = "Ambiguous tables (otherwise worked out from each file)";

/// Parses one of the library's own names, and lists them in the help.
pub fn named<T>(all: &'static [T], name: fn(T) -> &'static str) -> impl TypedValueParser<Value = T>
where
    T: Copy + Send + Sync + std::str::FromStr<Err = slalom::Error>,
{
    PossibleValuesParser::new(all.iter().map(|&choice| name(choice))).try_map(|name| name.parse())
}

pub fn positive(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| *number > 0.0 && number.is_finite());
    number.ok_or("must be a positive number, such as 0.01 or 1e-4")
}

fn count(text: &str) -> Result<u64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| *number >= 0.0 && number.fract() == 0.0);
    number.map(|number| number as u64).ok_or("must be a whole number, such as 500 or 1e6")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| *number >= 0.0);
    let duration = |number| Duration::try_from_secs_f64(number).unwrap_or(Duration::MAX);
    number.map(duration).ok_or("must be a number of seconds")
}

/// A number and its unit, in powers of 1024. The unit is required, since nobody means 500 bytes.
fn bytes(text: &str) -> Result<u64, &'static str> {
    let lower = text.trim().to_ascii_lowercase();
    let number = lower.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let unit = &lower[number.len()..];
    let prefix = unit.strip_suffix("ib").or(unit.strip_suffix('b')).unwrap_or(unit);
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix);
    let number = number.trim().parse::<f64>().ok();
    let number = number.filter(|&number| number == 0.0 || number > 0.0 && !unit.is_empty());
    let bytes = number.zip(power).map(|(number, power)| number * 1024f64.powi(power as i32));
    bytes.map(|bytes| bytes as u64).ok_or("must be a size with its unit, such as 500M or 8G")
}

fn penalties(text: &str) -> Result<[f64; 2], &'static str> {
    let (source, target) = text.split_once(',').unwrap_or((text, text));
    let penalty = |text: &str| text.trim().parse().ok().filter(|penalty: &f64| *penalty > 0.0);
    let both = penalty(source).zip(penalty(target));
    both.map(Into::into).ok_or("must be one or two positive numbers, such as 0.1 or inf,0.1")
}

fn duration_unit(text: &str) -> Result<Duration, &'static str> {
    let units = [("seconds", 1), ("minutes", 60), ("hours", 3600), ("days", 86_400)];
    let unit = units.iter().find(|(name, _)| !text.is_empty() && name.starts_with(text));
    unit.map(|unit| Duration::from_secs(unit.1)).ok_or("must be seconds, minutes, hours or days")
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[character] => Ok(character),
        _ => Err("must be one ASCII character, `tab` or `space`"),
    }
}
