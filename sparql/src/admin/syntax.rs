//! What to say of a query that does not parse. The parser lists every character that could have come next.

const MOST_BYTES: usize = 200;

/// What the parser says among its expectations, and what that means.
const CAUSES: [(&str, &str); 3] = [
    ("Prefix not found", "a prefix here has not been declared with PREFIX"),
    ("The SELECT contains a variable that is unbound", "a selected variable is in no aggregate or GROUP BY"),
    ("IRI parsing failed", "this is no valid, absolute IRI; a document's graph is <urn:laasie:doc/NAME>"),
];

/// The parser's `message` is "error at 1:8: expected …", and so is the result up to the second colon.
pub fn explain(query: &str, message: &str) -> String {
    let Some((place, expected)) = message.split_once(": expected ") else { return message.to_owned() };
    if query.lines().all(|line| line.trim_start().starts_with('#')) {
        return format!(
            "{place}: all of it is a comment; curl's -d joins a file's lines, so use --data-binary"
        );
    }
    match CAUSES.iter().find(|(sign, _)| expected.contains(sign)) {
        Some((_, cause)) => format!("{place}: {cause}"),
        None if expected.len() > MOST_BYTES => {
            format!("{place}: the query cannot be read from about here on")
        }
        None => message.to_owned(),
    }
}
