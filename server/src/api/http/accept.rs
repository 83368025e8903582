//! Content negotiation.

use engine::problem::{Code, Problem};

/// The offer that `Accept` likes best, by RFC 9110; of equals, the first.
pub fn negotiate(accept: &str, offered: &[&'static str]) -> Result<&'static str, Problem> {
    let quality = |offer: &str| {
        let ranges = accept.split(',').filter_map(|range| {
            let mut parts = range.split(';').map(str::trim);
            let precision = match parts.next()? {
                exact if exact == offer => 2,
                family
                    if family
                        .strip_suffix("/*")
                        .is_some_and(|kind| offer.split('/').next() == Some(kind)) =>
                {
                    1
                }
                "*/*" | "" => 0,
                _ => return None,
            };
            let quality = parts.find_map(|part| part.strip_prefix("q=")?.parse::<f32>().ok()).unwrap_or(1.0);
            Some((precision, (quality * 1000.0) as u32))
        });
        ranges.max().map(|(precision, quality)| (quality, precision)).filter(|(quality, _)| *quality > 0)
    };
    offered
        .iter()
        .rev()
        .filter_map(|offer| Some((quality(offer)?, *offer)))
        .max_by_key(|(rank, _)| *rank)
        .map(|(_, offer)| offer)
        .ok_or_else(|| {
            Problem::new(Code::NotAcceptable, format!("this result can be given as {}", offered.join(", ")))
        })
}
