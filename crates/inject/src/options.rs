//! Reads a pod's label and annotations by the chart's own table of them.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;

use anyhow::{bail, ensure};
use regex::Regex;
use ringward_ring::yaml;
use serde::{Deserialize, Deserializer};

use crate::node::Node;

/// The label that asks for a sidecar. Its value names a HashRing.
pub const LABEL: &str = "ringward.dev/inject";
/// The annotation that makes it a member's sidecar.
pub const APP_PORT: &str = "ringward.dev/app-port";
const PREFIX: &str = "ringward.dev/";

#[derive(Deserialize)]
pub struct Rules {
    annotations: Vec<Annotation>,
    formats: HashMap<String, Format>,
    switches: Switches,
}

/// The values of the label that other injectors take for on and off.
#[derive(Deserialize)]
struct Switches {
    words: Vec<String>,
    advice: String,
}

#[derive(Deserialize)]
struct Annotation {
    name: String,
    format: String,
    #[serde(default)]
    flag: bool,
    #[serde(default)]
    switch: bool,
    default: Option<String>,
    resource: Option<[String; 2]>,
}

#[derive(Deserialize)]
struct Format {
    #[serde(deserialize_with = "whole_pattern")]
    pattern: Regex,
    expected: String,
}

/// What a pod asks of its sidecar.
pub struct SidecarOptions<'a> {
    /// Each as NAME or NAMESPACE/NAME.
    pub rings: Vec<&'a str>,
    pub flags: Vec<String>,
    pub listen_port: u16,
    pub admin_port: u16,
    /// Only a member has one.
    pub app_port: Option<u16>,
    /// Places such as `["limits", "cpu"]`, and their quantities.
    pub resources: Vec<(&'a [String; 2], &'a str)>,
}

impl Rules {
    pub fn load() -> Self {
        yaml::from_str(include_str!("../../../charts/ringward/files/annotations.yaml"))
            .expect("the chart's table of annotations is well formed")
    }

    /// Refuses a label such as `"false"`, which would name a ring that never comes.
    pub fn check_label_is_no_switch(&self, pod: &Node) -> anyhow::Result<()> {
        let Some(label) = pod.at(&["metadata", "labels", LABEL]) else { return Ok(()) };
        let (text, Switches { words, advice }) = (label.text().unwrap_or_default(), &self.switches);
        ensure!(
            !words.contains(&text.to_ascii_lowercase()),
            "line {}: the label {LABEL} is {text:?}; {advice}",
            label.line
        );
        Ok(())
    }

    pub fn read<'a>(&'a self, pod: &'a Node) -> anyhow::Result<SidecarOptions<'a>> {
        let mut rings = Vec::new();
        if let Some(label) = pod.at(&["metadata", "labels", LABEL]) {
            rings.push(self.formats["ring"].check(&format!("the label {LABEL}"), label)?);
        }
        let values = self.values(pod)?;
        rings.extend(values.get("rings").into_iter().flat_map(|list| list.split(',')).map(str::trim));
        let names: HashSet<_> = rings.iter().map(|ring| ring.rsplit('/').next()).collect();
        ensure!(
            names.len() == rings.len(),
            "the annotation {PREFIX}rings repeats a ring's name; each ring of a pod needs a name of its own"
        );

        let port = |name| values[name].rsplit(':').next().unwrap_or_default().parse::<u16>();
        let (listen_port, admin_port) = (port("listen")?, port("admin")?);
        ensure!(
            listen_port != admin_port,
            "{PREFIX}listen and {PREFIX}admin have the same port; change one of these annotations"
        );
        let app_port = values.contains_key("app-port").then(|| port("app-port")).transpose()?;
        for (name, own) in [("listen", listen_port), ("admin", admin_port)] {
            ensure!(
                app_port != Some(own),
                "the annotation {APP_PORT} is {own}, which is the sidecar's {name} port; give the port that the \
                 app itself listens on, or move the sidecar with {PREFIX}{name}"
            );
        }
        let listen = match app_port {
            Some(_) => member_listen(pod, values["admin"], listen_port)?,
            None => values["listen"].to_owned(),
        };

        let given = self.annotations.iter().filter_map(|rule| Some((rule, *values.get(rule.name.as_str())?)));
        let flags = given
            .clone()
            .filter_map(|(rule, value)| rule.argument(if rule.name == "listen" { &listen } else { value }));
        Ok(SidecarOptions {
            rings,
            flags: flags.collect(),
            listen_port,
            admin_port,
            app_port,
            resources: given.filter_map(|(rule, value)| Some((rule.resource.as_ref()?, value))).collect(),
        })
    }

    /// The checked values by name, defaults included.
    fn values<'a>(&'a self, pod: &'a Node) -> anyhow::Result<HashMap<&'a str, &'a str>> {
        let mut values = HashMap::new();
        for (key, value) in pod.at(&["metadata", "annotations"]).map(Node::entries).unwrap_or_default() {
            let Some(name) = key.text().and_then(|key| key.strip_prefix(PREFIX)) else { continue };
            let subject = format!("the annotation {PREFIX}{name}");
            let Some(rule) = self.annotations.iter().find(|rule| rule.name == name) else {
                let known: Vec<_> = self.annotations.iter().map(|rule| rule.name.as_str()).collect();
                bail!(
                    "line {}: {subject} is unknown; those under {PREFIX} are {}",
                    key.line,
                    known.join(", ")
                );
            };
            values.insert(name, self.formats[&rule.format].check(&subject, value)?);
        }
        for rule in &self.annotations {
            if let Some(default) = &rule.default {
                values.entry(&rule.name).or_insert(default);
            }
        }
        Ok(values)
    }
}

/// Where a member's sidecar listens. The kubelet reaches the admin port, so other pods reach the same wildcard
/// address, in IPv4 or IPv6.
fn member_listen(pod: &Node, admin: &str, port: u16) -> anyhow::Result<String> {
    let Some(given) = pod.at(&["metadata", "annotations", &format!("{PREFIX}listen")]) else {
        return Ok(SocketAddr::new(admin.parse::<SocketAddr>()?.ip(), port).to_string());
    };
    let text = given.text().unwrap_or_default();
    ensure!(
        text.parse::<SocketAddr>()?.ip().is_unspecified(),
        "line {}: the annotation {PREFIX}listen is {text:?}, which no other pod can reach; beside {APP_PORT}, \
         remove it or give a wildcard address such as 0.0.0.0:7400",
        given.line
    );
    Ok(text.to_owned())
}

impl Annotation {
    /// What the router is given for this value.
    fn argument(&self, value: &str) -> Option<String> {
        if self.switch {
            (value == "true").then(|| format!("--{}", self.name))
        } else {
            self.flag.then(|| format!("--{}={value}", self.name))
        }
    }
}

impl Format {
    fn check<'a>(&self, subject: &str, value: &'a Node) -> anyhow::Result<&'a str> {
        let (text, line) = (value.text().unwrap_or_default(), value.line);
        ensure!(
            self.pattern.is_match(text),
            "line {line}: {subject} is {text:?}; it must be {}",
            self.expected
        );
        Ok(text)
    }
}

fn whole_pattern<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Regex, D::Error> {
    Regex::new(&format!("^({})$", String::deserialize(deserializer)?)).map_err(serde::de::Error::custom)
}
