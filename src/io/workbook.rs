//! Excel workbooks. A sheet is turned into text, so that one set of rules finds every table.

use std::io::Cursor;

use calamine::{DataRef, Reader as _, SheetType, SheetVisible, Xlsx};

use super::error::{guarded, listed, printable, quoted};
use super::write::Shortest;
use super::{Data, Error, Reader, Result, Role, table};

/// Excel's own limits.
const MOST_ROWS: u32 = 1 << 20;
const MOST_COLUMNS: u32 = 1 << 14;
/// The most text that a sheet may unpack to, which is some fifty million numbers.
const MOST_BYTES: usize = 1 << 30;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) fn read(bytes: &[u8], part: Option<&str>, reader: &Reader, role: Role) -> Result<Data> {
    let (name, text, others) = guarded("workbook", || choose(bytes, part, role))?;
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
fn choose(bytes: &[u8], part: Option<&str>, role: Role) -> Result<(String, String, bool)> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let sheets = workbook.sheets_metadata().to_vec();
    let mut found = Vec::new();
    for sheet in sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        let wanted = match part {
            Some(part) => part.to_lowercase() == sheet.name.to_lowercase(),
            None => sheet.visible == SheetVisible::Visible,
        };
        if wanted {
            let (text, has_numbers) = as_text(&mut workbook, &sheet.name)?;
            let has_labels = role == Role::Labels && !text.is_empty();
            found.extend(
                (has_numbers || has_labels || part.is_some()).then(|| (sheet.name.clone(), text)),
            );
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

/// A sheet as lines of tab-separated cells, each in its own row and column, and whether any is a
/// number.
fn as_text(workbook: &mut Workbook<'_>, sheet: &str) -> Result<(String, bool)> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let (mut text, mut has_numbers) = (String::new(), false);
    let mut last = None;
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
        let shown = match &cell.value {
            DataRef::Empty if cell.formula.is_some() => table::UNSAVED.to_owned(),
            DataRef::Empty => continue,
            DataRef::Int(value) => value.to_string(),
            DataRef::Float(value) => Shortest(*value).to_string(),
            DataRef::Bool(value) => u8::from(*value).to_string(),
            DataRef::SharedString(words) => printable(words),
            DataRef::String(words) | DataRef::DateTimeIso(words) | DataRef::DurationIso(words) => {
                printable(words)
            }
            DataRef::DateTime(_) => "a date".to_owned(),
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
        has_numbers = has_numbers || table::is_number(shown.trim()) || shown == table::UNSAVED;
        text += &shown.replace('"', "'");
    }
    Ok((text, has_numbers))
}
