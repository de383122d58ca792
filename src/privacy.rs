//! Finds addresses in names and in text, so that what is made to be sent on holds none.

use std::net::{IpAddr, SocketAddr};

/// Whether a name spells out a part of an address, as `198_51_100_0_24` or `net-2001-db8` do.
pub(crate) fn holds_prefix(name: &str) -> bool {
    let parts = Vec::from_iter(name.split(['.', '_', '-', ':', '/']));
    let is_octet = |part: &str| part.trim_start_matches(char::is_alphabetic).parse::<u8>().is_ok();
    let is_hex = |part: &str| part.len() <= 4 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let opens_ipv6 = |part: &str| {
        part.len() == 4 && is_hex(part) && (part.starts_with('2') || part.starts_with("fd"))
    };
    parts.windows(2).any(|two| {
        (is_octet(two[0]) && two[1].parse::<u8>().is_ok()) || (opens_ipv6(two[0]) && is_hex(two[1]))
    })
}

/// An IP or MAC address, or a prefix as `shrink init` names a group after it.
fn is_address(word: &str) -> bool {
    let is_mac = word
        .split(':')
        .map(|byte| byte.len() == 2 && u8::from_str_radix(byte, 16).is_ok())
        .eq([true; 6]);
    let is_ip = |text: &str| text.len() > 4 && text.parse::<IpAddr>().is_ok();
    let names_prefix = word.rsplit_once('_').is_some_and(|(address, length)| {
        length.parse::<u8>().is_ok()
            && [".", ":"].iter().any(|mark| is_ip(&address.replace('_', mark)))
    });
    is_mac || is_ip(word) || word.parse::<SocketAddr>().is_ok() || names_prefix
}

/// Each becomes `address-N`, with one number for each, so that they can still be told apart.
pub(crate) fn without_addresses(text: &str) -> String {
    let is_of_word =
        |letter: char| letter.is_ascii_alphanumeric() || matches!(letter, '.' | ':' | '_');
    let (mut seen, mut kept) = (foldhash::HashMap::default(), String::new());
    for piece in text.split_inclusive(|letter| !is_of_word(letter)) {
        let word = piece.trim_end_matches(|letter| !is_of_word(letter));
        // A sentence may end after it, and a target may name a metric of it.
        let ends =
            [word.len(), word.trim_end_matches(['.', ':']).len(), word.rfind('.').unwrap_or(0)];
        let end = ends.into_iter().find(|&end| is_address(&word[..end])).unwrap_or(0);
        if end > 0 {
            let next = seen.len() + 1;
            kept += &format!("address-{}", seen.entry(&word[..end]).or_insert(next));
        }
        kept += &piece[end..];
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_go_and_numbers_and_times_stay() {
        let text =
            "10.0.0.1, 02:00:00:00:00:01 and 2001:db8::/32 or 198_51_100_0_24.fct_p99; 10.0.0.1.";
        assert_eq!(
            without_addresses(text),
            "address-1, address-2 and address-3/32 or address-4.fct_p99; address-1."
        );
        let plain = "at 14:13:20, 1.5 Mbps in r1_2 of version 0.1.0 <path d=\"M1.5,2.5\">";
        assert_eq!(without_addresses(plain), plain);
    }

    #[test]
    fn a_name_may_hold_a_prefix_in_many_spellings() {
        assert!(
            ["198_51_100_0_24", "net10.1", "to-192-0-2", "2001_db8___48"]
                .into_iter()
                .all(holds_prefix)
        );
        assert!(!["web", "tier_2", "r1-r2", "port-8080"].into_iter().any(holds_prefix));
    }
}
