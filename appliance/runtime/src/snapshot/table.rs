//! A table of text, which the dashboard lays out in its own way and a pipe gets as it is here.

use std::fmt;

use weir_text::Printable;

/// Each row has a name, on the left, and figures that are aligned on the right.
pub struct Table {
    /// Its name is the table's title.
    pub heading: Row,
    /// Those below the heading.
    pub rows: Vec<Row>,
    /// Stands in for the rows when there are none.
    pub if_empty: &'static str,
}

/// One line of a [`Table`].
pub struct Row {
    /// What the figures are of.
    pub name: String,
    /// One for each column.
    pub figures: Vec<String>,
    /// Whether it calls for attention.
    pub is_alarming: bool,
}

impl Row {
    /// The text may come from a rule or a packet.
    pub fn new<T: AsRef<str>>(name: &str, figures: impl IntoIterator<Item = T>) -> Self {
        let printable = |text: &str| Printable(text).to_string();
        Self {
            name: printable(name),
            figures: (figures.into_iter().map(|f| printable(f.as_ref()))).collect(),
            is_alarming: false,
        }
    }

    pub(crate) fn alarming(self, is_alarming: bool) -> Self {
        Self {
            is_alarming,
            ..self
        }
    }
}

impl Table {
    /// One that has no columns either, for the reason given.
    pub fn absent(title: &str, reason: &'static str) -> Self {
        Self {
            heading: Row::new::<&str>(title, []),
            rows: Vec::new(),
            if_empty: reason,
        }
    }

    /// The width of each column of figures.
    pub fn widths(&self) -> Vec<usize> {
        let columns = 0..self.heading.figures.len();
        columns
            .map(|at| self.widest(|row| &row.figures[at]))
            .collect()
    }

    fn lines(&self) -> impl Iterator<Item = &Row> {
        [&self.heading].into_iter().chain(&self.rows)
    }

    fn widest(&self, cell: impl Fn(&Row) -> &String) -> usize {
        let widths = self.lines().map(|row| cell(row).chars().count());
        widths.max().unwrap_or(0)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// A rule's message can be of any length, and a longer name only shifts its own row.
        const WIDEST_NAME: usize = 104;

        if self.rows.is_empty() {
            return writeln!(f, "{}: {}", self.heading.name, self.if_empty);
        }
        let (name_width, widths) = (self.widest(|row| &row.name).min(WIDEST_NAME), self.widths());
        for row in self.lines() {
            write!(f, "{:name_width$}", row.name)?;
            for (figure, width) in row.figures.iter().zip(&widths) {
                write!(f, "  {figure:>width$}")?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
