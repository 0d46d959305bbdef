//! Money as people write it: `4`, `2.5`, `2,50 €`, `$1,249.90`, `1 249,90`.

use anyhow::{Context, Result, ensure};

const CURRENCIES: [char; 3] = ['$', '€', '£'];
const GROUP_MARKS: [char; 7] = [',', '.', '\'', '’', ' ', '\u{a0}', '\u{202f}'];

/// The amount in cents, and its currency symbol if it has one.
pub fn parse(text: &str) -> Result<(u32, Option<char>)> {
    let symbol = text.chars().find(|c| CURRENCIES.contains(c));
    let number = symbol.and_then(|s| text.strip_prefix(s).or(text.strip_suffix(s)));
    let number = number.unwrap_or(text).trim();

    let (whole, fraction) = number.rsplit_once(['.', ',']).unwrap_or((number, ""));
    let decimal_mark = number[whole.len()..].chars().next();
    let groups: Vec<_> =
        whole.split(|c| GROUP_MARKS.contains(&c) && Some(c) != decimal_mark).collect();
    let digits = groups.concat() + fraction;
    let is_grouped_in_threes = groups[1..].iter().all(|group| group.len() == 3);
    ensure!(
        !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit()) && is_grouped_in_threes,
        "{text:?} is not a price. Write it like 1249.90"
    );
    // One reader's 1.250 is another's 1,250.
    ensure!(fraction.len() <= 2, "{text:?} is ambiguous. Write it with two decimals, like 1250.00");

    let cents = digits + &"00"[fraction.len()..];
    Ok((cents.parse().ok().with_context(|| format!("{text:?} is too large for a price"))?, symbol))
}
