//! Numbers are finite doubles that read and print as they do in ECMAScript.

/// The number that a JSON numeral stands for, or advice on why it stands for none.
pub(crate) fn parse(numeral: &str) -> Result<f64, String> {
    let number = numeral.parse::<f64>().ok().filter(|number| number.is_finite());
    let number = number.ok_or("this number is too large for a 64-bit float")?;
    let digits = numeral.trim_start_matches('-');
    // Up to 15 digits always survive. Longer runs of digits are usually ids, which must not round.
    if digits.len() > 15 && digits.bytes().all(|byte| byte.is_ascii_digit()) {
        let printed = format!("{:e}", number.abs());
        let significant = printed.chars().take_while(|&c| c != 'e').filter(char::is_ascii_digit);
        if !significant.eq(digits.trim_end_matches('0').chars()) {
            let rounded = ryu_js::Buffer::new().format_finite(number).to_owned();
            return Err(format!("{numeral} would be rounded to {rounded}; send it as a string"));
        }
    }
    Ok(number)
}

/// The number as an integer, if doubles hold it and all its neighbours exactly.
pub(crate) fn safe_integer(number: f64) -> Option<i64> {
    const MAX_SAFE: f64 = ((1_u64 << 53) - 1) as f64;
    let integer = number as i64;
    (number.abs() <= MAX_SAFE && integer as f64 == number).then_some(integer)
}

pub(crate) fn printed_len(number: f64) -> u64 {
    match safe_integer(number) {
        Some(n) => u64::from(n.unsigned_abs().checked_ilog10().unwrap_or(0)) + 1 + u64::from(n < 0),
        None => ryu_js::Buffer::new().format_finite(number).len() as u64,
    }
}
