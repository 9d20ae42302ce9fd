//! The sidecar's container and volumes, from the same files as the chart's.

use ringward_ring::{CONFIG_MAP_KEY, config_map_name, yaml};
use serde_json::{Value, json};

use crate::node::Node;
use crate::options::SidecarOptions;

pub const CONTAINER_NAME: &str = "ringward";

pub struct Template {
    parts: Value,
    resources: Value,
    image: String,
    pull_policy: String,
}

impl Template {
    pub fn new(image: &str, pull_policy: &str) -> Self {
        let parse = |text| yaml::from_str::<Value>(text).expect("the chart's files are well formed");
        let mut values = parse(include_str!("../../../charts/ringward/values.yaml"));
        Self {
            parts: parse(include_str!("../../../charts/ringward/files/sidecar.yaml")),
            resources: values["injection"]["resources"].take(),
            image: image.into(),
            pull_policy: pull_policy.into(),
        }
    }

    pub fn container(&self, options: &SidecarOptions, spec: &Node) -> Value {
        let mut args = vec!["router".to_owned()];
        args.extend(options.rings.iter().map(|ring| format!("--ring={ring}")));
        args.extend(options.rings.iter().map(|ring| format!("--start-from=/var/run/ringward/{ring}.json")));
        args.extend_from_slice(&options.flags);
        let mut ports = vec![json!({"name": "ringward-admin", "containerPort": options.admin_port})];
        let member = &self.parts["member"];
        if let Some(port) = options.app_port {
            args.extend(["--member=$(POD_NAME)".to_owned(), format!("--app=127.0.0.1:{port}")]);
            let grace =
                spec.get("terminationGracePeriodSeconds").and_then(|grace| grace.text()?.parse().ok());
            let short = grace.filter(|grace: &u64| Some(*grace) < member["shortGraceSeconds"].as_u64());
            args.extend(short.map(|seconds| format!("--drain-delay={}ms", seconds * 500)));
            ports.push(json!({"name": member["portName"], "containerPort": options.listen_port}));
        }

        let mut container = json!({
            "name": CONTAINER_NAME,
            "image": self.image,
            "imagePullPolicy": self.pull_policy,
            "args": args,
            "ports": ports,
            "resources": self.resources(options, spec),
        });
        if options.app_port.is_some() {
            container["env"] = member["env"].clone();
        }
        for (field, value) in self.parts["container"].as_object().into_iter().flatten() {
            container[field] = value.clone();
        }
        if spec.at(&["securityContext", "runAsUser"]).and_then(Node::text) == Some("0") {
            container["securityContext"]["runAsUser"] = self.parts["user"].clone();
        }
        container
    }

    /// A pod with a budget of its own may have promised all of it to its app, so its sidecar gets no defaults.
    fn resources(&self, options: &SidecarOptions, spec: &Node) -> Value {
        let states = |bound| spec.at(&["resources", bound]).is_some_and(|list| !list.entries().is_empty());
        let mut resources =
            if states("requests") || states("limits") { json!({}) } else { self.resources.clone() };
        for ([bound, resource], quantity) in &options.resources {
            resources[bound][resource] = json!(quantity);
            // Kubernetes would make a missing request equal to the limit.
            if resources["requests"][resource].is_null() {
                resources["requests"][resource] = json!("0");
            }
        }
        resources
    }

    pub fn volumes(&self, options: &SidecarOptions) -> [Value; 2] {
        // A pod can mount only the ConfigMaps of its own namespace.
        let sources = options.rings.iter().filter(|ring| !ring.contains('/')).map(|ring| {
            let items = [json!({"key": CONFIG_MAP_KEY, "path": format!("{ring}.json")})];
            json!({"configMap": {"name": config_map_name(ring), "optional": true, "items": items}})
        });
        let rings = json!({"name": "ringward-rings", "projected": {"sources": sources.collect::<Vec<_>>()}});
        [rings, self.parts["tokenVolume"].clone()]
    }
}
