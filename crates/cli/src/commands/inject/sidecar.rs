//! The sidecar's container and volumes, from the same files as the chart's.

use ringward_ring::{CONFIG_MAP_KEY, config_map_name, yaml};
use serde_json::{Value, json};

use super::annotations::Wishes;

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
        let mut values = parse(include_str!("../../../../../charts/ringward/values.yaml"));
        Self {
            parts: parse(include_str!("../../../../../charts/ringward/files/sidecar.yaml")),
            resources: values["injection"]["resources"].take(),
            image: image.into(),
            pull_policy: pull_policy.into(),
        }
    }

    pub fn container(&self, wishes: &Wishes, pod_runs_as_root: bool) -> Value {
        let mut args = vec!["router".to_owned()];
        args.extend(wishes.rings.iter().map(|ring| format!("--ring={ring}")));
        args.extend(wishes.rings.iter().map(|ring| format!("--start-from=/var/run/ringward/{ring}.json")));
        args.extend_from_slice(&wishes.flags);

        let mut container = json!({
            "name": CONTAINER_NAME,
            "image": self.image,
            "imagePullPolicy": self.pull_policy,
            "args": args,
            "ports": [{"name": "ringward-admin", "containerPort": wishes.admin_port}],
            "resources": self.resources,
        });
        for (field, value) in self.parts["container"].as_object().into_iter().flatten() {
            container[field] = value.clone();
        }
        for ([bound, resource], quantity) in &wishes.resources {
            container["resources"][bound][resource] = json!(quantity);
        }
        if pod_runs_as_root {
            container["securityContext"]["runAsUser"] = self.parts["user"].clone();
        }
        container
    }

    pub fn volumes(&self, wishes: &Wishes) -> [Value; 2] {
        // A pod can mount only the ConfigMaps of its own namespace.
        let sources = wishes.rings.iter().filter(|ring| !ring.contains('/')).map(|ring| {
            let items = [json!({"key": CONFIG_MAP_KEY, "path": format!("{ring}.json")})];
            json!({"configMap": {"name": config_map_name(ring), "optional": true, "items": items}})
        });
        let rings = json!({"name": "ringward-rings", "projected": {"sources": sources.collect::<Vec<_>>()}});
        [rings, self.parts["tokenVolume"].clone()]
    }
}
