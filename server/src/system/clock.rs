//! The one place that reads the time of day. State machines are handed it.

use std::time::SystemTime;

use compactor::Time;

pub fn now() -> Time {
    Time(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64))
}
