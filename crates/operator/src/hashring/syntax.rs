//! Regular expressions with which the API server checks text.

pub const DNS_LABEL: &str = "[a-z0-9]([-a-z0-9]*[a-z0-9])?";
pub const HTTP_TOKEN: &str = "^[-A-Za-z0-9!#$%&'*+.^_`|~]+$";
pub const JSON_POINTER: &str = "^(/([^~]|~[01])*)?$";

/// The length of the longest text that [`network`] matches.
pub const LONGEST_NETWORK: usize = "ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255/128".len();

/// Among the texts that [`network`] matches, those that put an IPv4 address into IPv6.
pub const MAPPED_IPV4: &str = r"(?i)^(0+:){5}ffff:|^[0:]*:ffff:(\w+:\w+|\d+\.[\d.]+)(/|$)";

/// An IP address as in RFC 3986, with or without the length of a prefix. CEL's `isCIDR` needs Kubernetes 1.31.
pub fn network() -> String {
    let octet = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)";
    let ipv4 = format!(r"({octet}\.){{3}}{octet}");
    let group = "[0-9a-f]{1,4}";
    // Each way to write the first 96 bits. `::` stands for at least one group.
    let gap_after = |most: usize| match most {
        0 => "::".to_owned(),
        _ => format!("(({group}:){{1,{most}}}|:):"),
    };
    let heads = (0..=5).map(|before| format!("{}({group}:){{{}}}", gap_after(before), 5 - before));
    let heads = heads.collect::<Vec<_>>().join("|");
    let ipv6 =
        format!("(({group}:){{6}}|{heads})({group}:{group}|{ipv4})|{}{group}|{}", gap_after(6), gap_after(7));
    format!(r"(?i)^({ipv4}(/([0-2]?\d|3[0-2]))?|({ipv6})(/(0?\d?\d|1[01]\d|12[0-8]))?)$")
}

/// Of the patterns that the API server compiles, those that a router's library reads too. It leaves out `\Q`,
/// octal escapes, a bare `{`, and within a class a bare `[` or a `-` that could be a range.
pub fn portable_pattern() -> String {
    let escape = r"\\([^0-9A-Za-z<>]|[afnrtv]|x\w\w|x\{\w+\})";
    let named_class = r"\\([dswDSW]|[pP]([A-Z]|\{\w+\}))";
    let literal = format!(r"([^-\[\]\\]|{escape})");
    let item = format!(r"(\[:\^?[a-z]+:\]|{named_class}|{literal}(-{literal}-?)?)");
    let class = format!(r"\[\^?([-\]]|{item}){item}*-?\]");
    let atom = format!(r"([^(\[{{\\*+?|]|{escape}|\\[AbBz<>]|{named_class}|{class})");
    let repeat = r"([*+?]|\{(0|[1-9]\d*)(,\d*)?\})\??";
    let flags = "-?([imsU]|i[ms]|[ms]i|ms|sm|ims)";
    let opening = format!(r"\((\?(P?<[A-Za-z_]\w*>|:|{flags}[:)]))?");
    format!(r"^({opening}|\||{atom}({repeat})?)*$")
}

/// What [`portable_pattern`] lets through, and a router refuses or may: over 50 groups, which can nest too deeply;
/// two named groups, which can have one name; surrogates; a class that only seems to end at `[^]`; and a range that
/// begins in `&&` or `~~`, which are operators there.
pub const UNPORTABLE_PATTERN: &str =
    r"(?is)(\(.*){51}|\(\?P?<.*\(\?P?<|\\x\{0*d[89a-f]..\}|\\p\{(cs|surrogate)\}|\[\^\][^\]]|(&&|~~)-";

#[cfg(test)]
mod tests {
    use regex::Regex;
    use ringward_ring::Network;

    use super::*;

    #[test]
    fn the_schema_takes_just_the_networks_that_a_router_does() {
        let (network, mapped) = (Regex::new(&network()).unwrap(), Regex::new(MAPPED_IPV4).unwrap());
        let groups = ["0", "0", "0", "000", "1", "ffff", "FFFF", "fd00", "", "", "12345"];
        let ends = ["1", "", "10.0.0.1", "255.255.255.255", "256.0.0.1", "10.0.0.01", "10.0.1"];
        let prefixes = ["", "", "", "/0", "/08", "/32", "/33", "/064", "/128", "/129", "/", "/+8"];
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..50_000 {
            let mut parts: Vec<_> = (0..random.usize(0..9)).map(|_| random.choice(groups).unwrap()).collect();
            parts.extend(random.choice(ends));
            let text = parts.join(":") + random.choice(prefixes).unwrap();
            let passes = text.len() <= LONGEST_NETWORK && network.is_match(&text) && !mapped.is_match(&text);
            assert_eq!(passes, Network::parse(&text).is_some(), "{text}");
            accepted += usize::from(passes);
        }
        assert!(accepted > 2_000, "{accepted}");
    }
}
