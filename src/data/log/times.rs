//! From a field to a time in seconds.

use chrono::{Datelike, FixedOffset, NaiveDate, NaiveTime, Timelike};

use super::cells::number;

const DAY: f64 = 86_400.0;

/// A time with the day first, and with the month first. A reading that gives no date is NaN.
pub(super) type Readings = [f64; 2];

/// Orders that are beyond doubt. `%B` takes a month's name in full or in three letters.
const PLAIN_DATES: [&str; 10] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d-%B-%Y",
    "%d %B %Y",
    "%d. %B %Y",
    "%B %d, %Y",
    "%B %d %Y",
    "%Y-%B-%d",
    "%d-%B-%y",
];
/// With the day first, and with the month first.
const DOUBTFUL_DATES: [[&str; 2]; 6] = [
    ["%d/%m/%Y", "%m/%d/%Y"],
    ["%d.%m.%Y", "%m.%d.%Y"],
    ["%d-%m-%Y", "%m-%d-%Y"],
    ["%d/%m/%y", "%m/%d/%y"],
    ["%d.%m.%y", "%m.%d.%y"],
    ["%d-%m-%y", "%m-%d-%y"],
];
const CLOCKS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];

/// Reads the dates and clock times of one column.
#[derive(Default)]
pub(super) struct Clock {
    /// The first day seen. Times count from there, so that fractions of a second keep their digits.
    origin: Option<i32>,
    /// For times without a date: the last one, and the midnights passed.
    last: f64,
    days: f64,
}

impl Clock {
    pub(super) fn read(&mut self, cell: &str) -> Option<Readings> {
        let Some((dates, rest)) = dates(cell) else {
            let time = time_of_day(cell, f64::INFINITY)?;
            self.days += f64::from(std::mem::replace(&mut self.last, time) - time > DAY / 2.0);
            return Some([time + DAY * self.days; 2]);
        };
        let time = match rest.trim_start_matches(['T', ' ', ',', '_']) {
            "" => 0.0,
            rest => time_of_day(rest, DAY)?,
        };
        let mut seconds = |date: NaiveDate| {
            let day = date.num_days_from_ce();
            DAY * f64::from(day - *self.origin.get_or_insert(day)) + time
        };
        Some(dates.map(|date| date.map_or(f64::NAN, &mut seconds)))
    }
}

/// Whether a cell is a date or a clock time.
pub(super) fn is_time(cell: &str) -> bool {
    Clock::default().read(cell).is_some()
}

/// Both readings of a leading date, and the text after it.
fn dates(cell: &str) -> Option<([Option<NaiveDate>; 2], &str)> {
    let parse = |format: &str| {
        // `%Y` takes a year of two digits too, and `%y` the first half of one of four.
        let whole =
            |(date, rest): &(NaiveDate, &str)| date.year() >= 1000 && !rest.starts_with(char::is_numeric);
        NaiveDate::parse_and_remainder(cell, format).ok().filter(whole)
    };
    if let Some((date, rest)) = PLAIN_DATES.into_iter().find_map(parse) {
        return Some(([Some(date); 2], rest));
    }
    DOUBTFUL_DATES.into_iter().find_map(|formats| {
        let found = formats.map(parse);
        Some((found.map(|found| Some(found?.0)), found[0].or(found[1])?.1))
    })
}

/// Seconds from midnight in UTC, or an elapsed time of up to `most` seconds.
fn time_of_day(text: &str, most: f64) -> Option<f64> {
    let text = text.replace(',', ".");
    let (clock, zone) = text.split_at(text.find(['Z', 'U', 'G', '+', '-']).unwrap_or(text.len()));
    let offset = match zone.trim_start_matches(['Z', 'U', 'T', 'C', 'G', 'M']) {
        "" => 0,
        hours if hours.len() == 3 => format!("{hours}:00").parse::<FixedOffset>().ok()?.local_minus_utc(),
        zone => zone.parse::<FixedOffset>().ok()?.local_minus_utc(),
    };
    let on_a_clock =
        CLOCKS.into_iter().find_map(|format| NaiveTime::parse_from_str(clock.trim(), format).ok());
    let seconds = on_a_clock
        .map(|time| f64::from(time.num_seconds_from_midnight()) + f64::from(time.nanosecond()) / 1e9)
        .or_else(|| elapsed(clock.trim()).filter(|&seconds| seconds <= most))?;
    Some(seconds - f64::from(offset))
}

/// A stopwatch's `h:mm:ss` or `h:mm` past 23 hours, or its `mm:ss.f`.
fn elapsed(text: &str) -> Option<f64> {
    let whole = |part: &str| part.parse::<u32>().ok().map(f64::from);
    let below_60 = |part: &str| number(part).filter(|value| (0.0..60.0).contains(value));
    match text.split(':').collect::<Vec<_>>()[..] {
        [hours, minutes, seconds] => {
            Some(3600.0 * whole(hours)? + 60.0 * below_60(minutes)? + below_60(seconds)?)
        }
        [minutes, seconds] if seconds.contains('.') => Some(60.0 * whole(minutes)? + below_60(seconds)?),
        [hours, minutes] => Some(3600.0 * whole(hours)? + 60.0 * below_60(minutes)?),
        _ => None,
    }
}
