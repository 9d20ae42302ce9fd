//! Every link leads somewhere, and every page can be found. Links to other sites are not followed.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use regex::Regex;
use ringward_manual::{Page, files, page, pages, root};

/// The file and the anchor that a link in the file `from` leads to; `None` if it leaves the repository.
fn resolve<'a>(from: &Path, target: &'a str) -> Option<(PathBuf, &'a str)> {
    let (relative, anchor) = target.split_once('#').unwrap_or((target, ""));
    let mut path = if relative.is_empty() { from } else { from.parent()? }.to_owned();
    for part in Path::new(relative).components() {
        match part {
            Component::Normal(name) => path.push(name),
            Component::CurDir => {}
            Component::ParentDir if path.pop() => {}
            _ => return None,
        }
    }
    Some((path, anchor))
}

fn leads_somewhere(pages: &[Page], from: &Path, target: &str) -> bool {
    resolve(from, target).is_some_and(|(path, anchor)| match anchor {
        "" => root().join(path).exists(),
        _ => pages.iter().any(|page| page.path == path && page.anchors.iter().any(|it| it == anchor)),
    })
}

#[test]
fn every_link_and_anchor_resolves() {
    let (pages, mut checked, mut broken) = (pages(), 0, Vec::new());
    for page in &pages {
        for link in page.links.iter().filter(|link| !link.target.starts_with("https://")) {
            checked += 1;
            if !leads_somewhere(&pages, &page.path, &link.target) {
                broken.push(format!("{}:{}: {}", page.path.display(), link.line, link.target));
            }
        }
    }
    assert!(broken.is_empty(), "these links lead nowhere:\n{}", broken.join("\n"));
    assert!(checked > 300, "found only {checked} links");
}

#[test]
fn every_page_that_the_code_or_the_chart_names_exists() {
    let mention = Regex::new(r"\b(docs/[\w/-]+|SECURITY|CONTRIBUTING|CHANGELOG)\.md(#[\w-]+)?").unwrap();
    let (pages, mut checked, mut broken) = (pages(), 0, Vec::new());
    for path in files() {
        let bytes = std::fs::read(root().join(&path)).unwrap();
        for found in mention.find_iter(&String::from_utf8_lossy(&bytes)) {
            checked += 1;
            if !leads_somewhere(&pages, Path::new("README.md"), found.as_str()) {
                broken.push(format!("{}: {}", path.display(), found.as_str()));
            }
        }
    }
    assert!(broken.is_empty(), "these pages or headings do not exist:\n{}", broken.join("\n"));
    assert!(checked > 10, "found only {checked} mentions");
}

#[test]
fn the_index_lists_every_page() {
    let index = page("docs/README.md");
    let listed: HashSet<_> =
        index.links.iter().filter_map(|link| Some(resolve(&index.path, &link.target)?.0)).collect();
    let mut missing: Vec<_> = pages().into_iter().map(|page| page.path).collect();
    missing.retain(|path| path.starts_with("docs") && *path != index.path && !listed.contains(path));
    assert!(missing.is_empty(), "add these to docs/README.md: {missing:?}");
}

#[test]
fn a_link_is_judged_as_github_would() {
    let text = "# The `Ready` condition\n## Why? Who-knows\n## Why? Who-knows\n```sh\n# a comment\n```\n";
    let pages = [Page::parse("docs/tutorial.md", text)];
    let works = |target| leads_somewhere(&pages, &pages[0].path, target);
    for good in ["#the-ready-condition", "./tutorial.md#why-who-knows-1", "../LICENSE", "../charts"] {
        assert!(works(good), "{good}");
    }
    for bad in ["#a-comment", "#why-who-knows-2", "LICENSE", "../../LICENSE", "/LICENSE", "../LICENSE#top"] {
        assert!(!works(bad), "{bad}");
    }
}
