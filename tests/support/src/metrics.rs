//! Metrics in one form, `NAME TYPE LABEL,LABEL`, so that the reference can be compared with what is served.

use std::collections::BTreeSet;

/// The metrics in the tables of the reference `page` whose names `is_wanted`.
pub fn listed_metrics(page: &str, is_wanted: impl Fn(&str) -> bool) -> BTreeSet<String> {
    let mut listed = BTreeSet::new();
    for row in page.lines().filter(|row| row.starts_with("| `ringward_")) {
        let row = row.replace(['`', ' '], "");
        let cells: Vec<_> = row.split('|').skip(1).take(3).collect();
        assert!(!is_wanted(cells[0]) || listed.insert(cells.join(" ")), "{} is listed twice", cells[0]);
    }
    listed
}

/// The metrics in the answer to `/metrics`, each of which must have a series.
pub fn served_metrics(text: &str) -> BTreeSet<String> {
    let describe = |family: &str| {
        let mut lines = family.lines();
        let (name, kind) = lines.next().unwrap().split_once(' ').unwrap();
        // A histogram's first series is its sum, which lacks the label of the buckets.
        let series = lines.find(|line| line.starts_with(name));
        let series = series.unwrap_or_else(|| panic!("the test must give {name} a series"));
        let pairs = series.split_once('{').map_or("", |(_, pairs)| pairs).split(',');
        let labels: Vec<_> = pairs.filter_map(|pair| Some(pair.split_once('=')?.0)).collect();
        format!("{name}{} {kind} {}", if kind == "counter" { "_total" } else { "" }, labels.join(","))
    };
    text.split("# TYPE ").skip(1).map(describe).collect()
}
