//! Dates and times of day, in UTC.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;

use crate::Time;

pub(super) const FIELDS: [(&str, RangeInclusive<i64>); 6] = [
    ("year", 1..=9999),
    ("month", 1..=12),
    ("day", 1..=31),
    ("hour", 0..=23),
    ("minute", 0..=59),
    ("second", 0..=59),
];
/// No timer is set for later than this, which is in the year 9999.
pub(super) const LATEST: Time = 253_400_000_000_000;

const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
/// The longest wait for 29 February.
const YEARS_AHEAD: i64 = 8;

/// In microseconds.
pub(super) fn unit_of(name: &str) -> Option<i64> {
    let milliseconds = match name.strip_suffix('s').unwrap_or(name) {
        "microsecond" | "usec" => return Some(1),
        _ if name == "ms" => 1,
        "millisecond" | "msec" => 1,
        "second" | "sec" | "" => SECOND,
        "minute" | "min" => MINUTE,
        "hour" | "hr" => HOUR,
        "day" => DAY,
        _ => return None,
    };
    Some(1000 * milliseconds)
}

/// The clock ticks each millisecond, so a part of one counts as a whole.
pub(super) fn after(time: Time, count: f64, unit: i64) -> Time {
    time.saturating_add(((count * unit as f64).round() / 1000.0).ceil() as i64)
}

pub(super) fn timestamp(time: Time) -> Timestamp {
    Timestamp::from_millisecond(time).unwrap_or(if time < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

pub(super) fn civil(time: Time) -> DateTime {
    Offset::UTC.to_datetime(timestamp(time))
}

/// The first time after `now` that has each of the [`FIELDS`] that are given.
pub(super) fn next(pattern: &[Option<i64>], now: Time) -> Option<Time> {
    let values = |field: usize| pattern[field].map_or(FIELDS[field].1.clone(), |value| value..=value);
    let today = civil(now).date();
    let this_year = i64::from(today.year());
    let years = pattern[0].map_or(this_year..=this_year + YEARS_AHEAD, |year| year..=year);
    let months = years.flat_map(|year| values(1).map(move |month| (year, month)));
    let dates =
        months.filter(|month| *month >= (this_year, today.month().into())).flat_map(|(year, month)| {
            values(2).filter_map(move |day| Date::new(year as i16, month as i8, day as i8).ok())
        });

    // Each span that has ended is passed over whole.
    let within = |start: Time, field: usize, length: i64| {
        values(field).map(move |value| start + value * length).filter(move |start| start + length > now)
    };
    dates
        .filter(|date| *date >= today)
        .filter_map(|date| Some(Offset::UTC.to_timestamp(date.at(0, 0, 0, 0)).ok()?.as_millisecond()))
        .flat_map(|midnight| within(midnight, 3, HOUR))
        .flat_map(|hour| within(hour, 4, MINUTE))
        .flat_map(|minute| within(minute, 5, SECOND))
        .find(|time| *time > now)
}
