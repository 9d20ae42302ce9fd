//! Aligned tables in the manner of kubectl, coloured only on a terminal.

use std::fmt;
use std::io::IsTerminal;

use comfy_table::{Attribute, Cell, CellAlignment, Color, presets};

use super::printable;

/// A column and its heading.
#[derive(Clone, Copy)]
pub enum Column<'a> {
    Text(&'a str),
    Number(&'a str),
}

pub struct Table(comfy_table::Table);

impl Table {
    pub fn new(columns: &[Column]) -> Self {
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING);
        if !wants_colour() {
            table.force_no_tty();
        }
        table.style_text_only();
        table.set_header(columns.iter().map(|(Column::Text(heading) | Column::Number(heading))| {
            Cell::new(heading).add_attribute(Attribute::Bold)
        }));
        for (column, kind) in table.column_iter_mut().zip(columns) {
            column.set_padding((0, 2));
            if let Column::Number(_) = kind {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        Self(table)
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0.add_row(cells.into_iter().map(|text| Cell::new(printable(&text))));
    }

    /// A row that calls for attention.
    pub fn marked_row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0.add_row(cells.into_iter().map(|text| Cell::new(printable(&text)).fg(Color::DarkYellow)));
    }
}

impl fmt::Display for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.trim_fmt())
    }
}

fn wants_colour() -> bool {
    let declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    let dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
    std::io::stdout().is_terminal() && !declined && !dumb
}
