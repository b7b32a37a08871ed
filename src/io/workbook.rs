//! Excel workbooks. A sheet is turned into text, so that one set of rules finds every table. Cells
//! of text are marked, so that no guess about them touches a numeric cell.

use std::collections::HashSet;
use std::io::{Cursor, Read};

use calamine::{DataRef, ExcelDateTime, Reader as _, SheetType, SheetVisible, Xlsx};

use super::data::require;
use super::error::{guarded, listed, printable, quoted};
use super::table::{DURATION, TEXT, UNSAVED};
use super::write::Shortest;
use super::{Data, Error, Reader, Result, Role, table};

/// Excel's own limits.
const MOST_ROWS: u32 = 1 << 20;
const MOST_COLUMNS: u32 = 1 << 14;
/// The most text that a sheet may unpack to, which is some fifty million numbers.
const MOST_BYTES: usize = 1 << 30;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) fn read(bytes: &[u8], part: Option<&str>, reader: &Reader, role: Role) -> Result<Data> {
    let (name, text, others) = guarded("workbook", || choose(bytes, part, reader, role))?;
    let sheet = format!("sheet {}", quoted(&name));
    let mut data = table::read(&text, &reader.clone().delimiter(b'\t'), role, true)
        .map_err(|error| error.in_part(&sheet))?;
    if others {
        data.notes.insert(0, format!("read {sheet} and skipped the others"));
    }
    Ok(data)
}

fn damaged(error: calamine::XlsxError) -> Error {
    Error::new(format_args!("the workbook cannot be read: {}", printable(&error.to_string())))
}

/// The name and text of the sheet asked for, or else of the one visible sheet that has numbers,
/// and whether others were passed over unasked.
fn choose(
    bytes: &[u8],
    part: Option<&str>,
    reader: &Reader,
    role: Role,
) -> Result<(String, String, bool)> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let sheets = workbook.sheets_metadata().to_vec();
    let (mut found, is_stale) = (Vec::new(), awaits_calculation(bytes).unwrap_or(false));
    for sheet in sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        let wanted = match part {
            Some(part) => part.to_lowercase() == sheet.name.to_lowercase(),
            None => sheet.visible == SheetVisible::Visible,
        };
        if wanted {
            let (text, has_numbers) = as_text(&mut workbook, &sheet.name, is_stale, reader)?;
            let has_labels = role == Role::Labels && !text.is_empty();
            if has_numbers || has_labels || part.is_some() {
                found.push((sheet.name.clone(), text));
            }
        }
    }
    let cause = match (found.pop(), part) {
        (Some((name, text)), _) if found.is_empty() => {
            return Ok((name, text, part.is_none() && sheets.len() > 1));
        }
        (Some(_), _) => {
            "several sheets hold numbers; choose one by adding #NAME to the file's name"
        }
        (None, Some(_)) => "there is no such sheet",
        (None, None) => "no visible sheet holds numbers",
    };
    Err(Error::new(format_args!("{cause} (the sheets are {})", listed(&workbook.sheet_names()))))
}

/// Whether the workbook asks to be calculated when it is opened, as one that a script wrote does.
fn awaits_calculation(bytes: &[u8]) -> Option<bool> {
    let (mut archive, mut text) = (zip::ZipArchive::new(Cursor::new(bytes)).ok()?, String::new());
    archive.by_name("xl/workbook.xml").ok()?.take(1 << 26).read_to_string(&mut text).ok()?;
    let value = text.split_once("fullCalcOnLoad")?.1.trim_start_matches([' ', '=', '"', '\'']);
    Some(value.starts_with(['1', 't']))
}

/// A duration or a time as a number of the reader's unit, and a date as ISO 8601 writes it.
fn moment(value: &ExcelDateTime, reader: &Reader) -> String {
    let is_time = (0.0..1.0).contains(&value.as_f64());
    match reader.duration_unit {
        Some(unit) if value.is_duration() || is_time => {
            // Days in binary miss whole seconds by a little, and spreadsheets keep milliseconds.
            let seconds = (value.as_f64() * 86_400_000.0).round() / 1000.0;
            return Shortest(seconds / unit.as_secs_f64()).to_string();
        }
        _ if value.is_duration() => return DURATION.to_owned(),
        _ => {}
    }
    let (year, month, day, hour, minute, second, _) = value.to_ymd_hms_milli();
    let date = format!("{year}-{month:02}-{day:02}");
    match format!("{hour:02}:{minute:02}:{second:02}") {
        time if is_time => time,
        time if time == "00:00:00" => date,
        time => format!("{date} {time}"),
    }
}

/// A sheet as lines of tab-separated cells, each in its own row and column, and whether any is a
/// number. In a workbook that `is_stale`, formulas that are 0 all down a column were never computed.
fn as_text(
    workbook: &mut Workbook<'_>,
    sheet: &str,
    is_stale: bool,
    reader: &Reader,
) -> Result<(String, bool)> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let (mut text, mut has_numbers) = (String::new(), false);
    let (mut last, mut zeros, mut computed) = (None, Vec::new(), HashSet::new());
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
        let shown = match &cell.value {
            DataRef::Empty if cell.formula.is_some() => UNSAVED.to_owned(),
            DataRef::Empty => continue,
            DataRef::Int(value) => value.to_string(),
            DataRef::Float(value) => Shortest(*value).to_string(),
            DataRef::Bool(value) => u8::from(*value).to_string(),
            DataRef::SharedString(words) => format!("{TEXT}{}", printable(words)),
            DataRef::String(words) => format!("{TEXT}{}", printable(words)),
            DataRef::DateTimeIso(words) => printable(words).replace('T', " "),
            DataRef::DurationIso(words) => printable(words),
            DataRef::DateTime(value) => moment(value, reader),
            DataRef::Error(error) => error.to_string(),
        };
        let (row, column) = cell.pos;
        if Some((row, column)) <= last || row >= MOST_ROWS || column >= MOST_COLUMNS {
            return Err(Error::new("the workbook is damaged: a cell is out of place"));
        }
        if text.len() > MOST_BYTES {
            return Err(Error::new("the sheet is too large; save it as CSV"));
        }
        let (last_row, last_column) = last.replace((row, column)).unwrap_or((0, 0));
        let tabs = if row == last_row { column - last_column } else { column };
        text.extend((last_row..row).map(|_| '\n').chain((0..tabs).map(|_| '\t')));
        has_numbers = has_numbers || table::holds_number(shown.trim_start_matches(TEXT).trim());
        if is_stale && cell.formula.is_some() {
            match shown.as_str() {
                "0" => zeros.push((text.len(), column)),
                _ => drop(computed.insert(column)),
            }
        }
        if text.capacity() < text.len() + shown.len() {
            require(text.capacity() as f64)?;
        }
        text += &shown.replace('"', "'");
    }
    let (mut marked, mut start) = (String::new(), 0);
    for &(at, _) in zeros.iter().filter(|(_, column)| !computed.contains(column)) {
        marked.extend([&text[start..at], UNSAVED]);
        start = at + 1;
    }
    Ok((if start == 0 { text } else { marked + &text[start..] }, has_numbers))
}
