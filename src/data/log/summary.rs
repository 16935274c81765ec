//! What a reading reports about its file.

/// What a [`LogReader`](crate::LogReader) found besides the transitions.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LogSummary {
    pub(super) state_names: Vec<String>,
    pub(super) input_names: Vec<String>,
    pub(super) transitions: u64,
    pub(super) episodes: u64,
    pub(super) gaps: u64,
    pub(super) skipped_rows: u64,
    pub(super) repeated_rows: u64,
    pub(super) restarts: u64,
    pub(super) jitter: f64,
    pub(super) period: Option<f64>,
    pub(super) lines: RowLines,
}

/// The line of each row of a recording. Summaries that differ only in this are equal.
#[derive(Clone, Default)]
pub(super) struct RowLines(pub(super) Vec<usize>);

impl PartialEq for RowLines {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl std::fmt::Debug for RowLines {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

impl LogSummary {
    /// The headers of the states or outputs, as the file has them. Without a header they are the indices.
    pub fn state_names(&self) -> &[String] {
        &self.state_names
    }

    /// The headers of the inputs, likewise.
    pub fn input_names(&self) -> &[String] {
        &self.input_names
    }

    /// The number of transitions.
    pub fn transitions(&self) -> u64 {
        self.transitions
    }

    /// The number of runs of one label, which is 1 without an episode column.
    pub fn episodes(&self) -> u64 {
        self.episodes
    }

    /// The steps of the time column that were left out, as too long, too short, backwards or at another rate.
    pub fn gaps(&self) -> u64 {
        self.gaps
    }

    /// The rows left out for a missing value, or because they were commented out or cut short.
    pub fn skipped_rows(&self) -> u64 {
        self.skipped_rows
    }

    /// The rows left out because they repeat the one before, time and all.
    pub fn repeated_rows(&self) -> u64 {
        self.repeated_rows
    }

    /// How often a banner or the header came again, as after a reset or at a new segment.
    pub fn restarts(&self) -> u64 {
        self.restarts
    }

    /// The most by which a step that was kept differs from the period, as a fraction of it. It is at most a half,
    /// and zero without a time column or with a clock too coarse to tell.
    pub fn jitter(&self) -> f64 {
        self.jitter
    }

    /// The line of the file, from 1, that holds a row of the [recording](crate::LogReader::record).
    pub fn line_of(&self, row: usize) -> Option<usize> {
        self.lines.0.get(row).copied()
    }

    /// The sampling period, if there is a time column.
    pub fn period(&self) -> Option<f64> {
        self.period
    }
}
