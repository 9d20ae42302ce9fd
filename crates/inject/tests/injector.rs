//! What the injector finds, reads and replaces. The command's tests cover how it writes.

use ringward_inject::{Injector, Remark};
use ringward_ring::yaml;
use serde_json::{Value, json};

const POD: &str = "\
kind: Pod
metadata:
  name: shop
  labels: {ringward.dev/inject: cache}
spec:
  containers:
    - {name: app, image: shop}
";

fn run(injector: &Injector, input: &str) -> anyhow::Result<(String, Vec<Remark>)> {
    let (mut output, mut remarks) = (Vec::new(), Vec::new());
    injector.inject(input, &mut output, |remark| remarks.push(remark))?;
    Ok((String::from_utf8(output)?, remarks))
}

fn injector(image: &str, update: bool) -> Injector {
    let mut injector = Injector::new(image, "Never");
    injector.update = update;
    injector
}

/// For input that deserves no remark.
#[track_caller]
fn inject(input: &str) -> String {
    let (output, remarks) = run(&injector("ringward:1", false), input).unwrap();
    assert_eq!(remarks, [], "{input}");
    output
}

fn refusal(input: &str) -> String {
    format!("{:#}", run(&injector("ringward:1", false), input).unwrap_err())
}

fn parse(text: &str) -> Value {
    yaml::from_str(text).unwrap_or_else(|error| panic!("{error} in\n{text}"))
}

fn template() -> Value {
    json!({"metadata": parse(POD)["metadata"], "spec": parse(POD)["spec"]})
}

#[test]
fn a_template_is_found_at_any_path() {
    let labels = json!({"labels": {"ringward.dev/inject": "cache"}});
    let workload = |pod: Value| {
        json!({"kind": "Custom", "metadata": labels, "status": {"last": template()}, "spec": {
            "selector": {"matchLabels": labels["labels"]},
            "leaderWorkerTemplate": {"leaderTemplate": pod, "workerTemplate": pod},
            "replicatedJobs": [{"template": {"metadata": labels, "spec": {"template": pod}}}],
            "volumeClaimTemplates": [{"metadata": labels}],
        }})
    };
    let injected = json!({"metadata": template()["metadata"], "spec": parse(&inject(POD))["spec"]});
    for input in [workload(template()).to_string(), yaml::to_string(&workload(template())).unwrap()] {
        assert_eq!(parse(&inject(&input)), workload(injected.clone()));
    }
}

#[test]
fn a_label_that_adds_no_sidecar_gets_a_warning_with_its_line() {
    for rest in [
        "spec: {podMetadata: {labels: {ringward.dev/inject: cache}}}",
        "spec: {template: {metadata: {labels: {ringward.dev/inject: cache}}}}",
        "spec: {template: {metadata: {annotations: {ringward.dev/inject: cache}}, spec: {containers: []}}}",
        "metadata: {labels: {ringward.dev/inject: cache}}\nspec: {containers: []}",
        "data: {pod: '{metadata: {labels: {ringward.dev/inject: cache}}, spec: {containers: []}}'}",
    ] {
        let input = format!("---\nkind: Custom\n{rest}\n");
        let (output, remarks) = run(&injector("ringward:1", false), &input).unwrap();
        assert_eq!(output, input);
        assert!(
            matches!(&remarks[..], [Remark::Warning(text)] if text.contains("line 3")),
            "{rest}: {remarks:?}"
        );
    }
    let service =
        "kind: Service\nmetadata: {labels: &l {ringward.dev/inject: cache}}\nspec: {selector: *l}\n";
    assert_eq!(inject(service), service);
}

#[test]
fn a_label_that_reads_as_a_switch_is_refused() {
    for word in ["\"false\"", "false", "True", "enabled", "disabled", "'off'"] {
        let message = refusal(&POD.replace("cache", word));
        assert!(message.contains("line 4") && message.contains("it is not a switch"), "{message}");
    }
}

#[test]
fn a_sidecar_takes_nothing_from_a_pods_budget_unless_it_is_told_to() {
    let resources = |annotations: &str| {
        let pod = POD.replace("spec:", &format!("  annotations: {{{annotations}}}\nspec:"));
        let pod = format!("{pod}  resources: {{limits: {{cpu: 500m}}}}\n");
        parse(&inject(&pod))["spec"]["initContainers"][0]["resources"].take()
    };
    assert_eq!(resources(""), json!({}));
    assert_eq!(
        resources("ringward.dev/cpu-limit: 10m, ringward.dev/memory-request: 1Gi"),
        json!({"limits": {"cpu": "10m"}, "requests": {"cpu": "0", "memory": "1Gi"}})
    );
}

#[test]
fn streams_and_lists_are_read_as_kubectl_reads_them() {
    let json = parse(POD).to_string();
    let (with_sidecar, json_with_sidecar) = (inject(POD), inject(&json));
    for shape in [
        "JSONJSON",
        "JSON\nJSON\n\n JSON\n",
        "JSON\n---\nYAML",
        "YAML---#next\nJSON",
        "%YAML 1.2\n---\nYAML...\n---\nYAML",
        "{\"kind\": \"Other\", \"items\": [JSON, {\"items\": [JSON]}]}",
        "items:\n- JSON\n- null\nkind: List",
    ] {
        let filled = |json: &str, yaml: &str| {
            shape
                .replace("JSON", json)
                .replace("\nYAML", &format!("\n{yaml}"))
                .replace("YAML---", &format!("{yaml}---"))
        };
        assert_eq!(inject(&filled(&json, POD)), filled(&json_with_sidecar, &with_sidecar), "{shape}");
    }
    assert!(inject(&json!({"kind": "PodList", "items": [template()]}).to_string()).contains("--ring=cache"));
    assert_eq!(inject(&POD.replace('\n', "\r")), with_sidecar.replace('\n', "\r"));
    assert!(refusal(&format!("{json}\n{json}\n---\n\na: b: c\n")).starts_with("line 5: it is not YAML"));
}

#[test]
fn an_anchor_that_no_alias_names_is_no_obstacle() {
    let plain = format!("{POD}  volumes: [{{name: a}}]\n");
    let anchored = plain.replace("spec:", "spec: &spec").replace("volumes:", "volumes: &volumes");
    assert_eq!(parse(&inject(&anchored)), parse(&inject(&plain)));
}

#[test]
fn an_update_gives_what_a_first_injection_would() {
    let with_lists =
        format!("{POD}  initContainers:\n  # mine\n  - name: a\n  volumes: [{{name: b}}] # too\n");
    let json = format!("{:#}", parse(&with_lists));
    for source in [POD, &with_lists, &json, &POD.replace('\n', "\r\n")] {
        let relabel = |text: &str| {
            text.replace("inject: cache", "inject: carts").replace("inject\": \"cache", "inject\": \"carts")
        };
        let (earlier, newer) = (relabel(&inject(source)), injector("ringward:2", true));
        let fresh = run(&newer, &relabel(source)).unwrap();
        assert!(fresh.0.contains("--ring=carts"));
        assert_eq!(run(&newer, &earlier).unwrap(), fresh);
        assert_eq!(run(&newer, &fresh.0).unwrap(), fresh);
    }
}

#[test]
fn an_update_replaces_all_of_a_sidecar_that_another_tool_has_rewritten() {
    for last in
        ["resources:", "resources: {}", "args:\n    - |\n      text\n", "image: 'old' # note", "env: ~"]
    {
        let old = format!(
            "{POD}  initContainers:\n  - name: ringward\n    {last}\n  - name: a\n  volumes:\n  \
             - name: ringward-rings\n  - {{name: ringward-token}}"
        );
        let (output, _) = run(&injector("ringward:1", true), &old).unwrap();
        assert_eq!(
            parse(&output),
            parse(&inject(&format!("{POD}  initContainers: [{{name: a}}]"))),
            "{last}"
        );
    }
}

#[test]
fn an_update_leaves_a_container_that_was_written_by_hand() {
    let own = format!("{POD}  initContainers: [{{name: ringward, image: own}}]\n");
    let (output, remarks) = run(&injector("ringward:2", true), &own).unwrap();
    assert_eq!(output, own);
    assert!(matches!(&remarks[..], [Remark::Note(text)] if text.contains("by hand")), "{remarks:?}");
}

#[test]
fn an_object_that_kubernetes_could_never_store_is_refused() {
    assert!(refusal(&format!("a: [{}]", "1,".repeat(1_000_001))).contains("over 1000000 keys and values"));
    let levels =
        (1..12).map(|level| format!("l{level}: &l{level} [{}]\n", format!("*l{},", level - 1).repeat(9)));
    assert!(refusal(&format!("l0: &l0 [x]\n{}", levels.collect::<String>())).contains("keys and values"));
}

#[test]
fn what_kubectl_lets_pass_is_read_and_kept() {
    for lines in [
        "    args: [cat, -, -]\n",
        "    args: [\"a\"]#no space, \u{e9}\n",
        "    workingDir: |#no space\n      /\n",
        "    args: [\"\\\\'\", \"it\\'s \\'a\\'\"]\n",
        "    args: [\n\t\t\"a\",\n\t\t\"b\"\n\t]\n",
    ] {
        let pod = |lines: &str| {
            POD.replace("    - {name: app, image: shop}\n", &format!("  - name: a\n{lines}  volumes: []\n"))
        };
        let plain = "    args: [plain]\n";
        assert_eq!(inject(&pod(lines)), inject(&pod(plain)).replace(plain, lines));
    }
    assert!(refusal(&POD.replace("  containers", "\tcontainers")).contains("tabs"));
}

#[test]
fn a_switch_is_passed_alone_and_only_when_it_is_on() {
    let with = |value| {
        POD.replace("spec:", &format!("  annotations: {{ringward.dev/eject-on-5xx: '{value}'}}\nspec:"))
    };
    assert!(inject(&with("true")).contains("- --eject-on-5xx\n"));
    assert!(!inject(&with("false")).contains("--eject"));
    assert!(refusal(&with("yes")).contains("true or false"));
}

#[test]
fn the_times_of_a_move_become_flags() {
    let injected = parse(&inject(&annotated("ringward.dev/move-grace: 500ms, ringward.dev/move-limit: 20m")));
    let args = injected["spec"]["initContainers"][0]["args"].as_array().unwrap();
    assert!(args.ends_with(&[json!("--move-grace=500ms"), json!("--move-limit=20m")]), "{args:?}");
    let injected = parse(&inject(&annotated("ringward.dev/move-grace: '0', ringward.dev/move-limit: 0s")));
    assert!(injected.to_string().contains(r#""--move-grace=0","--move-limit=0s""#), "{injected}");
    assert!(refusal(&annotated("ringward.dev/wait-timeout: 0s")).contains("it must be a time above 0"));
    let message = refusal(&annotated("ringward.dev/move-limit: long"));
    assert!(message.contains("ringward.dev/move-limit is \"long\"; it must be"), "{message}");
}

#[test]
fn a_limit_becomes_a_flag_if_the_router_takes_its_value() {
    for (name, taken, refused) in [
        ("max-header-bytes", ["1024", "9999999"], ["1023", "64KiB"]),
        ("max-header-fields", ["16", "8192"], ["15", "8193"]),
        ("max-connections", ["1", "100000"], ["0", "1e5"]),
        ("max-waiting", ["1", "100000"], ["-1", "10,000"]),
        ("max-key-body", ["32MiB", "32Mi"], ["0MiB", "32m"]),
        ("max-key-body-total", ["1024MiB", "99GiB"], ["9999GiB", "1.5GiB"]),
        ("max-remembered-keys", ["1KiB", "1Gi"], ["", "8 MiB"]),
    ] {
        let pod = |value| annotated(&format!("ringward.dev/{name}: '{value}'"));
        for value in taken {
            let last = sidecar_of(&pod(value))["args"].as_array().unwrap().last().cloned();
            assert_eq!(last, Some(json!(format!("--{name}={value}"))));
        }
        for value in refused {
            assert!(refusal(&pod(value)).contains(&format!("{name} is {value:?}; it must be")));
        }
    }
}

fn annotated(annotations: &str) -> String {
    POD.replace("spec:", &format!("  annotations: {{{annotations}}}\nspec:"))
}

fn sidecar_of(pod: &str) -> Value {
    parse(&inject(pod))["spec"]["initContainers"][0].take()
}

#[test]
fn an_app_port_makes_it_a_members_sidecar() {
    let mut expected = sidecar_of(POD);
    expected["args"] = json!([
        "router",
        "--ring=cache",
        "--start-from=/var/run/ringward/cache.json",
        "--listen=0.0.0.0:7400",
        "--admin=0.0.0.0:7401",
        "--threads=1",
        "--member=$(POD_NAME)",
        "--app=127.0.0.1:8080",
    ]);
    expected["ports"].as_array_mut().unwrap().push(json!({"name": "ringward", "containerPort": 7400}));
    let own = |field| json!({"fieldRef": {"apiVersion": "v1", "fieldPath": field}});
    expected["env"] = json!([
        {"name": "POD_NAME", "valueFrom": own("metadata.name")},
        {"name": "RINGWARD_POD_UID", "valueFrom": own("metadata.uid")},
    ]);
    assert_eq!(sidecar_of(&annotated("ringward.dev/app-port: '8080'")), expected);
}

#[test]
fn a_members_sidecar_listens_in_the_family_of_its_admin_port_unless_it_is_told_where() {
    for (annotation, listen, port) in [
        ("admin: '[::]:9001'", "--listen=[::]:7400", 7400),
        ("listen: '[::]:9000'", "--listen=[::]:9000", 9000),
    ] {
        let sidecar =
            sidecar_of(&annotated(&format!("ringward.dev/app-port: '80', ringward.dev/{annotation}")));
        assert_eq!(
            (&sidecar["args"][3], &sidecar["ports"][1]["containerPort"]),
            (&json!(listen), &json!(port))
        );
    }
}

#[test]
fn a_members_drain_delay_fits_a_short_grace_period() {
    for (seconds, last) in [(0, "--drain-delay=0ms"), (9, "--drain-delay=4500ms"), (10, "--app=127.0.0.1:80")]
    {
        let grace = format!("  terminationGracePeriodSeconds: {seconds}\n");
        let sidecar = sidecar_of(&(annotated("ringward.dev/app-port: '80'") + &grace));
        assert_eq!(sidecar["args"].as_array().unwrap().last().unwrap(), last);
        assert_eq!(sidecar_of(&format!("{POD}{grace}")), sidecar_of(POD));
    }
}

#[test]
fn a_wrong_app_port_is_refused_with_the_fix() {
    for (annotations, fix) in [
        ("http", "the number of the port"),
        ("'7400'", "move the sidecar with ringward.dev/listen"),
        ("'9001', ringward.dev/admin: '0.0.0.0:9001'", "move the sidecar with ringward.dev/admin"),
        ("'80', ringward.dev/listen: '127.0.0.1:7400'", "give a wildcard address"),
    ] {
        let message = refusal(&annotated(&format!("ringward.dev/app-port: {annotations}")));
        assert!(message.contains(fix), "{message}");
    }
    inject(&annotated("ringward.dev/app-port: '7400', ringward.dev/listen: '0.0.0.0:7500'"));
}

#[test]
fn an_update_follows_an_app_port_that_was_added_or_removed() {
    let (without, with) = ("team: shop", "ringward.dev/app-port: '8080'");
    for (before, after) in [(without, with), (with, without)] {
        let edited = inject(&annotated(before)).replace(before, after);
        assert_eq!(run(&injector("ringward:1", true), &edited).unwrap().0, inject(&annotated(after)));
    }
}

#[test]
fn an_app_port_with_no_effect_gets_a_warning_with_its_line() {
    let annotation = "annotations: {ringward.dev/app-port: '80'}";
    for rest in [
        format!("kind: Deployment\nmetadata: {{{annotation}}}\nspec: {{template: {}}}", template()),
        format!("kind: Pod\nmetadata: {{{annotation}}}\nspec: {{containers: []}}"),
    ] {
        let (_, remarks) = run(&injector("ringward:1", false), &rest).unwrap();
        let names_it = |text: &str| text.contains("line 2: ringward.dev/app-port has no effect");
        assert!(matches!(&remarks[..], [Remark::Warning(text)] if names_it(text)), "{rest}: {remarks:?}");
    }
    inject(&format!("kind: Service\nmetadata: {{{annotation}}}\n"));
}
