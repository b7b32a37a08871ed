//! The sections of an MPS file.

use std::collections::{HashMap, HashSet};

use sprs::TriMat;

use super::super::farkas::NO_BOUND;
use super::Model;

/// Where each field of the fixed format begins. It ends where the next begins.
const FIELDS: [usize; 6] = [1, 4, 14, 24, 39, 49];
const INTEGER: &str = "integer variables are not supported";
/// Sections of kinds of problem that are not solved here.
const FOREIGN: [&str; 6] = ["SOS", "QCMATRIX", "CSECTION", "INDICATORS", "GENCONS", "PWLOBJ"];
const SECTIONS: [&str; 13] = [
    "NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS",
    "QUADOBJ", "QSECTION", "QMATRIX", "ENDATA",
];

type Parsed<T = ()> = Result<T, String>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Row {
    Objective,
    Free,
    Constraint(usize),
}

struct Constraint<'t> {
    name: &'t str,
    /// `L`, `G` or `E`.
    kind: char,
    rhs: f64,
    range: Option<f64>,
}

#[derive(Default)]
struct Column<'t> {
    name: &'t str,
    cost: f64,
    lower: Option<f64>,
    upper: f64,
    /// The line of its last bound, and whether it has more than bounds. If not, its name is a slip.
    line: usize,
    used: bool,
}

#[derive(Default)]
pub(super) struct Parser<'t> {
    line: usize,
    section: &'static str,
    maximize: bool,
    objective: Option<&'t str>,
    constant: f64,
    rows: HashMap<&'t str, Row>,
    constraints: Vec<Constraint<'t>>,
    places: HashMap<&'t str, usize>,
    columns: Vec<Column<'t>>,
    entries: Vec<(usize, usize, f64)>,
    squares: Vec<(usize, usize, f64)>,
    /// The places that have an entry, in the matrix and in the Hessian.
    taken: HashSet<(Row, usize)>,
    taken_squares: HashSet<(usize, usize)>,
    /// The first named set of each section. Any others are alternatives, and are passed over.
    sets: HashMap<&'static str, &'t str>,
}

/// Text from the file, made safe for a terminal.
fn shown(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}

fn number(text: &str) -> Parsed<f64> {
    match text.parse::<f64>().or_else(|_| text.replace(['d', 'D'], "e").parse()) {
        Ok(value) if !value.is_nan() => Ok(value),
        _ => Err(format!("{} is not a number", shown(text))),
    }
}

fn finite(text: &str) -> Parsed<f64> {
    let value = number(text)?;
    if value.is_finite() { Ok(value) } else { Err(format!("{} is not finite", shown(text))) }
}

fn bound(text: &str) -> Parsed<f64> {
    let value = number(text)?;
    Ok(if value.abs() >= NO_BOUND { f64::INFINITY.copysign(value) } else { value })
}

/// Refuses the bounds of a row or a column if they leave it no value.
fn not_empty((lower, upper): (f64, f64), what: &str, name: &str) -> Parsed<(f64, f64)> {
    if lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY {
        return Ok((lower, upper));
    }
    Err(format!("{what} {} must be at least {lower} and at most {upper}", shown(name)))
}

impl<'t> Parser<'t> {
    /// The model, or a line and what is wrong there.
    pub fn read(text: &'t str, fixed: bool) -> Result<Model, (usize, String)> {
        let mut parser = Self::default();
        for line in text.trim_start_matches('\u{feff}').lines() {
            parser.line += 1;
            parser.take(line, fixed).map_err(|cause| (parser.line, cause))?;
            if parser.section == "ENDATA" {
                return parser.finish();
            }
        }
        Err((parser.line, "the file is cut short: it has no ENDATA".to_owned()))
    }

    fn take(&mut self, line: &'t str, fixed: bool) -> Parsed {
        let mut words: Vec<&str> = line.split_whitespace().collect();
        let Some(first) = words.first().filter(|_| !line.starts_with('*')) else { return Ok(()) };
        let is = |name: &&'static str| name.eq_ignore_ascii_case(first);
        // The free format lets data begin at the margin too.
        let at_margin = !line.starts_with(char::is_whitespace);
        if at_margin && (words.len() <= 2 || self.section.is_empty()) {
            if let Some(section) = SECTIONS.into_iter().find(is) {
                return self.begin(section, words.get(1).copied());
            } else if let Some(section) = FOREIGN.into_iter().find(is) {
                return Err(format!(
                    "{section} is not supported: rows must be linear, with no integer choices"
                ));
            }
        }
        if fixed {
            let end = |k: usize| FIELDS.get(k + 1).map_or(line.len(), |&end| end.min(line.len()));
            let fields = (0..FIELDS.len()).filter_map(|k| line.get(FIELDS[k]..end(k)));
            words = fields.map(str::trim).filter(|word| !word.is_empty()).collect();
        }
        let is_comment = |word: &&str| {
            word.starts_with('$')
                && !self.rows.contains_key(word)
                && !self.places.contains_key(word)
        };
        words.truncate(words.iter().skip(2).position(is_comment).map_or(words.len(), |at| at + 2));
        match (self.section, &words[..]) {
            ("OBJSENSE" | "OBJSENS" | "OBJNAME", &[word]) => self.begin(self.section, Some(word)),
            ("ROWS", &[kind, name]) => self.row(kind, name),
            ("COLUMNS", &[_, marker, ..])
                if marker.trim_matches('\'') == "MARKER" && !self.rows.contains_key(marker) =>
            {
                Err(INTEGER.to_owned())
            }
            ("COLUMNS", &[name, ref pairs @ ..]) if matches!(pairs.len(), 2 | 4) => {
                pairs.chunks(2).try_for_each(|pair| self.entry(name, pair[0], pair[1]))
            }
            ("RHS" | "RANGES", words) if (2..=5).contains(&words.len()) => {
                let (set, pairs) = words.split_at(words.len() % 2);
                let pairs = if self.is_first_set(set.first()) { pairs } else { &[] };
                pairs.chunks(2).try_for_each(|pair| self.side(pair[0], pair[1]))
            }
            ("BOUNDS", &[kind, ref rest @ ..]) if !rest.is_empty() => {
                self.bound(&kind.to_ascii_uppercase(), rest)
            }
            ("QUADOBJ" | "QSECTION" | "QMATRIX", &[name, ref pairs @ ..])
                if matches!(pairs.len(), 2 | 4) =>
            {
                pairs.chunks(2).try_for_each(|pair| self.square(name, pair[0], pair[1]))
            }
            ("" | "NAME", _) => {
                Err(format!("{} begins no section of an MPS file", shown(line.trim())))
            }
            (section, _) => {
                Err(format!("{} does not fit the section {section}", shown(line.trim())))
            }
        }
    }

    fn begin(&mut self, section: &'static str, word: Option<&'t str>) -> Parsed {
        self.section = section;
        match (section, word) {
            ("OBJSENSE" | "OBJSENS", Some(sense)) => match sense.to_ascii_uppercase().as_str() {
                "MAX" | "MAXIMIZE" | "MAXIMISE" => self.maximize = true,
                "MIN" | "MINIMIZE" | "MINIMISE" => self.maximize = false,
                _ => return Err(format!("{} is neither MIN nor MAX", shown(sense))),
            },
            ("OBJNAME", Some(name)) if self.rows.is_empty() => self.objective = Some(name),
            ("OBJNAME" | "QSECTION", Some(_)) if word != self.objective => {
                return Err(format!("{section} names a row that is not the objective"));
            }
            _ => {}
        }
        Ok(())
    }

    fn is_first_set(&mut self, set: Option<&&'t str>) -> bool {
        set.is_none_or(|set| self.sets.entry(self.section).or_insert(set) == set)
    }

    fn find_row(&self, name: &str) -> Parsed<Row> {
        self.rows.get(name).copied().ok_or_else(|| format!("there is no row {}", shown(name)))
    }

    /// The place of a column. One with no cost and no entries may be left out of `COLUMNS`.
    fn column(&mut self, name: &'t str) -> usize {
        let place = *self.places.entry(name).or_insert_with(|| {
            self.columns.push(Column { name, upper: f64::INFINITY, ..Column::default() });
            self.columns.len() - 1
        });
        self.columns[place].used |= self.section != "BOUNDS";
        place
    }

    fn row(&mut self, kind: &str, name: &'t str) -> Parsed {
        let row = match kind.to_ascii_uppercase().parse() {
            Ok('N') if *self.objective.get_or_insert(name) == name => Row::Objective,
            Ok('N') => Row::Free,
            Ok(kind @ ('L' | 'G' | 'E')) => {
                self.constraints.push(Constraint { name, kind, rhs: 0.0, range: None });
                Row::Constraint(self.constraints.len() - 1)
            }
            _ => return Err(format!("{} is not one of the row types N, L, G and E", shown(kind))),
        };
        self.rows
            .insert(name, row)
            .map_or(Ok(()), |_| Err(format!("there are two rows {}", shown(name))))
    }

    fn entry(&mut self, name: &'t str, row_name: &str, value: &str) -> Parsed {
        let (row, value) = (self.find_row(row_name)?, finite(value)?);
        let column = self.column(name);
        match row {
            Row::Free => {}
            _ if !self.taken.insert((row, column)) => {
                let (column, row) = (shown(name), shown(row_name));
                return Err(format!("column {column} has two entries in row {row}"));
            }
            Row::Objective => self.columns[column].cost = value,
            Row::Constraint(i) => self.entries.push((i, column, value)),
        }
        Ok(())
    }

    /// An entry of `RHS` or `RANGES`.
    fn side(&mut self, name: &str, value: &str) -> Parsed {
        match (self.find_row(name)?, self.section) {
            (Row::Constraint(i), "RHS") => self.constraints[i].rhs = bound(value)?,
            (Row::Constraint(i), _) => self.constraints[i].range = Some(bound(value)?),
            (Row::Objective, "RHS") => self.constant = -finite(value)?,
            _ => {}
        }
        Ok(())
    }

    fn bound(&mut self, kind: &str, rest: &[&'t str]) -> Parsed {
        let (set, name, value) = match (kind, rest) {
            ("BV" | "LI" | "UI" | "SI", _) => return Err(INTEGER.to_owned()),
            ("SC", _) => return Err(format!("semi-continuous and {INTEGER}")),
            ("UP" | "LO" | "FX", [set @ .., name, value]) if set.len() < 2 => {
                (set.first(), name, bound(value)?)
            }
            ("FR" | "MI" | "PL", [set, name] | [set, name, _]) => (Some(set), name, 0.0),
            ("FR" | "MI" | "PL", [name]) => (None, name, 0.0),
            _ => return Err(format!("{} with {} fields is not a bound", shown(kind), rest.len())),
        };
        let (place, wanted) = (self.column(name), self.is_first_set(set));
        let column = &mut self.columns[place];
        match kind {
            _ if !wanted => {}
            "UP" => column.upper = value,
            "LO" => column.lower = Some(value),
            "FX" => (column.lower, column.upper) = (Some(value), value),
            "FR" => (column.lower, column.upper) = (Some(f64::NEG_INFINITY), f64::INFINITY),
            "MI" => column.lower = Some(f64::NEG_INFINITY),
            _ => column.upper = f64::INFINITY,
        }
        column.line = self.line;
        Ok(())
    }

    /// An entry of the Hessian. `QMATRIX` lists both triangles, and the other sections one.
    fn square(&mut self, first: &'t str, second: &'t str, value: &str) -> Parsed {
        let (i, j, value) = (self.column(first), self.column(second), finite(value)?);
        let whole = self.section == "QMATRIX";
        if !self.taken_squares.insert(if whole { (i, j) } else { (i.min(j), i.max(j)) }) {
            let (first, second) = (shown(first), shown(second));
            return Err(format!("the columns {first} and {second} have two entries"));
        }
        let share = if whole || i == j { value / 2.0 } else { value };
        self.squares.extend([(i, j, share), (j, i, share)]);
        Ok(())
    }

    fn finish(self) -> Result<Model, (usize, String)> {
        let (mut rows, mut bounds) = (Vec::new(), Vec::new());
        for &Constraint { name, kind, rhs, range } in &self.constraints {
            let ends = match (kind, range) {
                ('L', None) => (f64::NEG_INFINITY, rhs),
                ('G', None) => (rhs, f64::INFINITY),
                ('L', Some(range)) | ('E', Some(range @ ..0.0)) => (rhs - range.abs(), rhs),
                (_, range) => (rhs, rhs + range.unwrap_or(0.0).abs()),
            };
            rows.push(not_empty(ends, "row", name).map_err(|cause| (self.line, cause))?);
        }
        for &Column { name, lower, upper, line, used, .. } in &self.columns {
            if !used {
                return Err((line, format!("there is no column {}", shown(name))));
            }

            // By custom, a negative upper bound takes away the default lower one.
            let ends = (lower.unwrap_or(if upper < 0.0 { f64::NEG_INFINITY } else { 0.0 }), upper);
            bounds.push(not_empty(ends, "column", name).map_err(|cause| (line, cause))?);
        }
        if bounds.is_empty() {
            return Err((self.line, "the model has no columns".to_owned()));
        }
        let assemble = |height, entries: &[(usize, usize, f64)]| {
            let mut triplets = TriMat::with_capacity((height, bounds.len()), entries.len());
            entries.iter().for_each(|&(i, j, value)| triplets.add_triplet(i, j, value));
            triplets.to_csr()
        };
        let (matrix, hessian) =
            (assemble(rows.len(), &self.entries), assemble(bounds.len(), &self.squares));
        let ((row_lower, row_upper), (lower, upper)) =
            (rows.into_iter().unzip(), bounds.into_iter().unzip());
        Ok(Model {
            maximize: self.maximize,
            linear: self.columns.iter().map(|column| column.cost).collect(),
            constant: self.constant,
            row_names: self.constraints.iter().map(|row| row.name.to_owned()).collect(),
            column_names: self.columns.iter().map(|column| column.name.to_owned()).collect(),
            hessian,
            matrix,
            row_lower,
            row_upper,
            lower,
            upper,
        })
    }
}
