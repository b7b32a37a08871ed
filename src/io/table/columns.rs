//! Decides which of a table's columns hold the numbers.

use std::collections::HashSet;

use super::dialect::Dialect;
use super::index::{counts_rows, has_row_names, is_identifier, is_index};
use super::layout::{Layout, is_total};
use super::number::{Kind, UNSAVED, counts_from, parse_number};
use super::text::typical;
use crate::io::error::{listed, quoted};
use crate::io::{Decimal, Error, Reader, Result, Role};

/// Columns of labels that a vector keeps, to find the one that another file shares.
const MOST_LABELS: usize = 4;

pub(super) struct Columns {
    /// The columns to read, in the order wanted.
    pub chosen: Vec<usize>,
    /// The columns that must stay empty, having been skipped for being so.
    pub empty: Vec<usize>,
    /// The columns that label the rows, the likeliest first. Only a vector keeps more than one.
    pub labels: Vec<usize>,
    /// A name for each column of the file, or none at all.
    pub names: Vec<String>,
    /// How many cells a row may have.
    pub count: usize,
}

impl Columns {
    pub fn detect(
        layout: &Layout<'_>,
        reader: &Reader,
        role: Role,
        dialect: Dialect,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let Layout { body, left, width, .. } = layout;
        let names = names(layout, reader, dialect, role, notes)?;
        let length = typical(body.iter().map(|row| row.len())).unwrap_or(0);
        let count = length.max(*width).max(names.len());
        let mut columns = Self { chosen: vec![], empty: vec![], labels: vec![], names, count };
        let mut skipped = columns.sort(layout, reader, role);

        let is_open = reader.row_labels.is_none() && reader.columns.is_empty();
        // The distances from the first of several points in a line count along both axes.
        let is_distances = role == Role::Matrix && counts_from(body[0].cells()).is_some();
        if is_open
            && matches!(columns.chosen[..], [first, _, ..] if first == *left)
            && counts_rows(layout)
            && body.len() > 3
            && role != Role::Vector
            && !is_distances
        {
            let hint = "counts the rows; if it only labels them, pass --row-labels yes";
            notes.push(format!("{} {hint}", columns.describe(*left)));
        }
        if columns.ends_with_totals(layout) {
            skipped.extend(columns.chosen.pop().map(|last| (last, "totals")));
        }
        columns.choose(reader)?;
        if reader.columns.is_empty() {
            let left_out = skipped.iter().filter(|(at, _)| !columns.chosen.contains(at));
            for &(at, why) in left_out {
                notes.push(format!("skipped {}: {why}", columns.describe(at)));
            }
        }
        let is_plain = columns.names.is_empty() && columns.chosen.len() == columns.count;
        if role == Role::Points && !is_plain {
            let weights = usize::from(reader.weight_column.is_some());
            let coordinates = &columns.chosen[..columns.chosen.len() - weights];
            notes.push(columns.describe_coordinates(coordinates));
        }
        Ok(columns)
    }

    /// Sorts the columns by what most of their cells hold, and returns those to skip, with why.
    /// Text or a gap between numbers is a fault, unless a header shows that it is meant.
    fn sort(
        &mut self,
        layout: &Layout<'_>,
        reader: &Reader,
        role: Role,
    ) -> Vec<(usize, &'static str)> {
        let mut skipped = Vec::new();
        // Words before the numbers label best, then numbers that are no mere count, then words
        // after the numbers.
        let mut labels = Vec::new();
        for at in 0..self.count {
            let kinds: Vec<_> = layout.body.iter().map(|row| row.kind(at)).collect();
            let count = |wanted| kinds.iter().filter(|&&kind| kind == wanted).count();
            let is_outside = self.chosen.is_empty() || (at >= layout.width && kinds.len() > 1);
            let may_skip = |named_gap: bool| is_outside || role == Role::Points || named_gap;
            let name = self.names.get(at);
            if count(Kind::Empty) == kinds.len() {
                let is_spacer = name.is_some_and(String::is_empty);
                if is_outside || (name.is_some() && may_skip(is_spacer)) {
                    self.empty.push(at);
                    skipped.extend((name.is_some() && !is_spacer).then_some((at, "empty")));
                    continue;
                }
            } else if count(Kind::Word) > count(Kind::Number) && may_skip(false) {
                let cells: HashSet<_> = layout.body.iter().map(|row| row.cell(at)).collect();
                let tells_rows_apart = cells.len() == kinds.len() && !cells.contains("");
                if self.chosen.is_empty() || tells_rows_apart {
                    labels.push((if self.chosen.is_empty() { 0 } else { 2 }, at));
                }
                skipped.push((at, "text"));
                continue;
            } else if self.chosen.is_empty() && is_index(at, &self.names, layout, reader, role) {
                labels.push((if at == layout.left && counts_rows(layout) { 3 } else { 1 }, at));
                skipped.push((at, "row labels"));
                continue;
            } else if !self.chosen.is_empty()
                && is_identifier(at, &self.names, layout, reader, role)
            {
                labels.push((2, at));
                skipped.push((at, "identifiers"));
                continue;
            }
            self.chosen.push(at);
        }
        labels.sort_unstable();
        labels.truncate(if role == Role::Vector { MOST_LABELS } else { 1 });
        self.labels = labels.into_iter().map(|(_, at)| at).collect();
        let first = skipped.iter_mut().find(|(at, _)| self.labels.first() == Some(at));
        first.into_iter().for_each(|(_, why)| *why = "row labels");
        skipped
    }

    /// Whether the last column is called a total, and is the sum of the others.
    fn ends_with_totals(&self, layout: &Layout<'_>) -> bool {
        let [others @ .., last] = &self.chosen[..] else { return false };
        others.len() > 1
            && self.names.get(*last).is_some_and(|name| is_total(name))
            && layout.body.iter().all(|row| {
                let adds_up = |decimal| {
                    let value =
                        |at: &usize| parse_number(row.cell(*at), decimal).unwrap_or(f64::NAN);
                    let sum: f64 = others.iter().map(value).sum();
                    (sum - value(last)).abs() <= 1e-3 * sum.abs()
                };
                row.cell(*last) == UNSAVED || adds_up(Decimal::Point) || adds_up(Decimal::Comma)
            })
    }

    /// Applies the user's choice.
    fn choose(&mut self, reader: &Reader) -> Result<()> {
        if !reader.columns.is_empty() {
            self.chosen =
                reader.columns.iter().map(|name| self.find(name)).collect::<Result<_>>()?;
            self.empty.clear();
        }
        if let Some(name) = &reader.weight_column {
            let weights = self.find(name)?;
            self.chosen.retain(|&at| at != weights);
            self.chosen.push(weights);
        }
        if self.chosen.len() <= usize::from(reader.weight_column.is_some()) {
            return Err(Error::new("has no column of numbers to read"));
        }
        Ok(())
    }

    fn find(&self, wanted: &str) -> Result<usize> {
        let wanted = wanted.trim();
        let matching = |same: &dyn Fn(&str) -> bool| -> Vec<_> {
            (0..self.names.len()).filter(|&at| same(&self.names[at])).collect()
        };
        let mut found = matching(&|name| name == wanted);
        if found.is_empty() {
            found = matching(&|name| name.to_lowercase() == wanted.to_lowercase());
        }
        let cause = match (&found[..], wanted.parse::<usize>()) {
            (&[at], _) => return Ok(at),
            ([], Ok(number)) if (1..=self.count).contains(&number) => return Ok(number - 1),
            ([], _) if self.names.is_empty() => {
                format!("there is no header, so give a number from 1 to {}", self.count)
            }
            ([], _) => format!("there is none; the columns are {}", listed(&self.names)),
            _ => "several have that name, so give its number, counted from 1".to_owned(),
        };
        Err(Error::at(format_args!("column {}", quoted(wanted)), cause))
    }

    fn describe_coordinates(&self, columns: &[usize]) -> String {
        let name = |&at: &usize| self.names.get(at).filter(|name| !name.is_empty()).cloned();
        let shown =
            columns.iter().map(name).collect::<Option<Vec<_>>>().map(|names| listed(&names));
        let numbers: Vec<_> = columns.iter().map(|at| (at + 1).to_string()).collect();
        let shown = shown.unwrap_or_else(|| listed(&numbers).replace('"', ""));
        let plural = if columns.len() > 1 { "s" } else { "" };
        format!("the coordinates are in the column{plural} {shown}")
    }

    fn describe(&self, at: usize) -> String {
        match self.names.get(at).filter(|name| !name.is_empty()) {
            Some(name) => format!("column {} ({})", at + 1, quoted(name)),
            None => format!("column {}", at + 1),
        }
    }
}

/// The names of the columns, from a header, from a comment, or from a header that R has written
/// with no cell above the row labels.
fn names(
    layout: &Layout<'_>,
    reader: &Reader,
    dialect: Dialect,
    role: Role,
    notes: &mut Vec<String>,
) -> Result<Vec<String>> {
    let length = layout.body.iter().map(|row| row.len()).max().unwrap_or(0);
    if let Some(header) = layout.header() {
        // Past the numbers a header may name empty columns, but a title has any length.
        let fits = header.len() <= length || layout.body[0].has_cell(header.len() - 1);
        return Ok(header.cells().filter(|_| fits).map(str::to_owned).collect());
    }
    if let Some(comment) = layout.comment {
        let mut names: Vec<_> = comment.cells().map(str::to_owned).collect();
        if names[0].len() > 1 {
            names[0] = names[0].trim_start_matches(['#', '%', '/', ' ']).to_owned();
        } else if dialect.syntax.delimiter == b' ' {
            names.remove(0);
        }
        if names.len() == length && !names[0].is_empty() {
            return Ok(names);
        }
    }
    if let Some(row) = layout.above.last().filter(|row| row.len() + 1 == length)
        && has_row_names(layout, row, reader, dialect, role, notes)?
    {
        return Ok([""].into_iter().chain(row.cells()).map(str::to_owned).collect());
    }
    Ok(Vec::new())
}
