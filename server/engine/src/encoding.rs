//! Bytes to text, in the one place that every file and request body goes through.

/// Decodes UTF-8, or UTF-16 as PowerShell writes it, and drops a byte-order mark.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err("this is UTF-32; save it as UTF-8".into());
        }
        // No JSON, BarQL, SPARQL or TOML has a zero byte, so one beside the first character is a mark too.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let valid = error.utf8_error().valid_up_to();
            let line = bytes[..valid].iter().filter(|byte| **byte == b'\n').count() + 1;
            format!("line {line} is not UTF-8 (byte 0x{:02X}); save it as UTF-8", bytes[valid])
        })?,
    };
    Ok(if text.starts_with('\u{feff}') { text.trim_start_matches('\u{feff}').to_owned() } else { text })
}

/// Whether text that begins so must go to [`decode_text`] whole, and cannot be read as UTF-8 while it comes.
pub fn is_utf16(start: &[u8]) -> bool {
    matches!(start, [0xFF | 0xFE | 0, ..] | [_, 0, ..])
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok().filter(|_| odd_byte.is_empty()).ok_or_else(|| "this is damaged UTF-16; save it as UTF-8".into())
}

#[cfg(test)]
mod tests {
    use super::decode_text;

    #[test]
    fn every_marked_or_plain_encoding_gives_the_same_text() {
        let text = "größe := \"😀\"";
        for marked in [text.to_owned(), format!("\u{feff}{text}")] {
            let little: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [marked.as_bytes(), &little, &big] {
                assert_eq!(decode_text(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_code_page_is_not_guessed_at() {
        assert_eq!(
            decode_text(b"a\ngr\xF6").unwrap_err(),
            "line 2 is not UTF-8 (byte 0xF6); save it as UTF-8"
        );
    }
}
