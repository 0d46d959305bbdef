//! Finds the `item` and `price` columns in a file that was typed, or saved by a spreadsheet.

use anyhow::{Context, Result, bail, ensure};
use csv::{ReaderBuilder, StringRecord, Trim};
use encoding_rs::{Encoding, UTF_8};

const DELIMITERS: [u8; 4] = *b",;\t|";

pub struct Row {
    pub line: usize,
    pub item: String,
    pub price: String,
}

/// Skips a title above the header, empty rows, other columns, and notes that start with `#`.
pub fn rows(bytes: &[u8]) -> Result<Vec<Row>> {
    let text = decode(bytes)?;
    for delimiter in DELIMITERS {
        let mut records = records(&text, delimiter)?.into_iter();
        let header = records.find_map(|(_, record)| Header::of(&record));
        if let Some(header) = header {
            return records.map(|(line, record)| header.row(line, &record)).collect();
        }
    }
    bail!("there is no header. Start the file with the line: item,price")
}

/// UTF-8, or what a byte-order mark says. A legacy code page cannot be told from another.
fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if let Some(index) = text.lines().position(|line| line.contains(['\u{fffd}', '\0'])) {
        bail!("line {} is not {} text. Save the file as CSV in UTF-8", index + 1, encoding.name());
    }
    // Pasted text brings invisible characters, which would make an item impossible to order.
    Ok(text.replace(['\u{feff}', '\u{200b}'], ""))
}

/// The rows that say something, each with its line number.
fn records(text: &str, delimiter: u8) -> Result<Vec<(usize, StringRecord)>> {
    let mut reader = ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);
    let mut records = Vec::new();
    for record in reader.from_reader(text.as_bytes()).into_records() {
        let record = record?;
        let start = record.position().context("a record has no position")?;
        // The position is that of the blank lines before the record.
        let blank = text.bytes().skip(start.byte() as usize).take_while(|&b| b == b'\n').count();
        let line = start.line() as usize + blank;
        if record.iter().find(|cell| !cell.is_empty()).is_some_and(|cell| !cell.starts_with('#')) {
            records.push((line, record));
        }
    }
    Ok(records)
}

struct Header {
    item: usize,
    price: usize,
    width: usize,
}

impl Header {
    fn of(record: &StringRecord) -> Option<Self> {
        let column = |name| record.iter().position(|cell| cell.eq_ignore_ascii_case(name));
        let width = record.iter().enumerate().filter(|(_, cell)| !cell.is_empty()).last()?.0 + 1;
        Some(Self { item: column("item")?, price: column("price")?, width })
    }

    fn row(&self, line: usize, record: &StringRecord) -> Result<Row> {
        // Otherwise `tea,2,50` would cost 2.00.
        ensure!(
            record.iter().skip(self.width).all(str::is_empty),
            "line {line} has more cells than the header. Put quotes around a value that holds a \
             comma, with no space before them"
        );
        let cell = |column| record.get(column).unwrap_or_default().to_owned();
        Ok(Row { line, item: cell(self.item), price: cell(self.price) })
    }
}
