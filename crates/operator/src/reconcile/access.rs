//! A Role and its RoleBinding. One pair lets a ring's routers watch its ConfigMap, and another lets its members write
//! their Leases.

use std::collections::BTreeSet;
use std::sync::Arc;

use k8s_openapi::api::rbac::v1::{PolicyRule, Role, RoleBinding, RoleRef, Subject};
use kube::Resource;
use kube::api::ObjectMeta;
use ringward_ring::config_map_name;

use super::input::{Grantee, Now, StoredAccess};
use super::output::{Call, Output, Progress, Request};
use super::remote::Remote;
use crate::objects::{MEMBER_SUFFIX, READER_SUFFIX, Ring, is_labelled};
use crate::problem::Problem;

const RBAC_GROUP: &str = "rbac.authorization.k8s.io";

pub(super) struct Access {
    grantee: Grantee,
    pub role: Remote<Role, Arc<Role>>,
    pub binding: Remote<RoleBinding, Arc<RoleBinding>>,
}

/// The two objects as they are.
struct Found {
    name: String,
    role: Option<Arc<Role>>,
    binding: Option<Arc<RoleBinding>>,
}

impl Access {
    pub fn for_readers(seed: u64) -> Self {
        Self {
            grantee: Grantee::Readers,
            role: Remote::new(|call| Request::Role(Grantee::Readers, call), seed),
            binding: Remote::new(|call| Request::Binding(Grantee::Readers, call), seed),
        }
    }

    pub fn for_members(seed: u64) -> Self {
        Self {
            grantee: Grantee::Members,
            role: Remote::new(|call| Request::Role(Grantee::Members, call), seed),
            binding: Remote::new(|call| Request::Binding(Grantee::Members, call), seed),
        }
    }

    pub fn note_cached(&mut self, stored: &StoredAccess) {
        self.role.note_cached(&stored.role);
        self.binding.note_cached(&stored.binding);
    }

    pub fn pause(&mut self) {
        self.role.pause();
        self.binding.pause();
    }

    pub fn grant_config_map(&mut self, ring: &Ring, now: Now, out: &mut Output) -> Progress {
        // With a spec that cannot be read, the readers stay as they are.
        let Ok(spec) = &ring.spec else {
            self.pause();
            return Progress::Done;
        };
        let rule = rule("", "configmaps", vec![config_map_name(&ring.name)], &["get", "list", "watch"]);
        self.grant(ring, Some(rule), subjects(&ring.namespace, spec.readers.as_deref()), now, out)
    }

    /// `accounts` are ServiceAccounts of the ring's namespace.
    pub fn grant_leases(
        &mut self,
        ring: &Ring,
        leases: Vec<String>,
        accounts: BTreeSet<&str>,
        now: Now,
        out: &mut Output,
    ) -> Progress {
        // A rule that names no Lease would cover them all.
        let rule =
            (!leases.is_empty()).then(|| rule("coordination.k8s.io", "leases", leases, &["get", "update"]));
        let subjects = accounts.into_iter().map(|name| account(&ring.namespace, name)).collect();
        self.grant(ring, rule, subjects, now, out)
    }

    fn grant(
        &mut self,
        ring: &Ring,
        rule: Option<PolicyRule>,
        subjects: Vec<Subject>,
        now: Now,
        out: &mut Output,
    ) -> Progress {
        let Some(found) = self.read(ring, now, out) else { return Progress::Busy };
        let Found { name, role, binding } = &found;
        let wanted_role = Role {
            metadata: ring.claim(name, role.as_ref().map(|role| &role.metadata)),
            rules: rule.map(|rule| vec![rule]),
        };
        let wanted_binding = RoleBinding {
            metadata: ring.claim(name, binding.as_ref().map(|binding| &binding.metadata)),
            role_ref: RoleRef {
                api_group: RBAC_GROUP.to_owned().into(),
                kind: "Role".to_owned(),
                name: name.clone(),
            },
            // The API server stores an empty list as none.
            subjects: (!subjects.is_empty()).then_some(subjects),
        };

        // One that a backup brought back has lost its owner, but is otherwise what the operator would make.
        let is_ours = |meta: &ObjectMeta, grants_the_same: bool| {
            ring.owns(meta) || (grants_the_same && is_labelled(meta) && ring.has_no_rival_for(meta))
        };
        let grants_the_same = |role: &Role| match self.grantee {
            Grantee::Readers => role.rules == wanted_role.rules,
            // Restored pods have new UIDs, so their Leases have other names.
            Grantee::Members => {
                role.rules.iter().flatten().all(|rule| rule.resources == Some(vec!["leases".into()]))
            }
        };
        let foreign_role = role.as_ref().filter(|it| !is_ours(&it.metadata, grants_the_same(it)));
        let foreign_binding =
            binding.as_ref().filter(|it| !is_ours(&it.metadata, it.role_ref == wanted_binding.role_ref));
        if let Some(kind) = foreign_role.map(|_| "Role").or(foreign_binding.map(|_| "RoleBinding")) {
            // Either half of ours, joined to the other's, would grant what nobody asked for.
            return match self.delete_ours(ring, &found, now, out) {
                Progress::Done => Progress::Blocked(Problem::NameConflict { kind, name: found.name }),
                busy => busy,
            };
        }

        // The API server lets the operator bind only a Role that exists.
        let done = save(&mut self.role, role.as_deref(), wanted_role, now, out)
            && save(&mut self.binding, binding.as_deref(), wanted_binding, now, out);
        if done { Progress::Done } else { Progress::Busy }
    }

    pub fn revoke(&mut self, ring: &Ring, now: Now, out: &mut Output) -> Progress {
        self.read(ring, now, out).map_or(Progress::Busy, |found| self.delete_ours(ring, &found, now, out))
    }

    pub fn problem(&self, now: Now, out: &mut Output) -> Option<Problem> {
        self.role.problem(now, out).or_else(|| self.binding.problem(now, out))
    }

    fn read(&mut self, ring: &Ring, now: Now, out: &mut Output) -> Option<Found> {
        let suffix = if self.grantee == Grantee::Readers { READER_SUFFIX } else { MEMBER_SUFFIX };
        let name = format!("{}{suffix}", ring.name);
        let (role, binding) = (self.role.read(&name, now, out), self.binding.read(&name, now, out));
        Some(Found { role: role?, binding: binding?, name })
    }

    fn delete_ours(&mut self, ring: &Ring, found: &Found, now: Now, out: &mut Output) -> Progress {
        let done = delete(&mut self.binding, found.binding.as_deref(), ring, now, out)
            && delete(&mut self.role, found.role.as_deref(), ring, now, out);
        if done { Progress::Done } else { Progress::Busy }
    }
}

/// Returns whether the object is as wanted already.
fn save<K>(remote: &mut Remote<K, Arc<K>>, found: Option<&K>, wanted: K, now: Now, out: &mut Output) -> bool
where
    K: Resource<DynamicType = ()> + PartialEq,
{
    let done = found == Some(&wanted);
    if done {
        remote.up_to_date()
    } else {
        remote.send(Call::Save(wanted), now, out)
    }
    done
}

/// Returns whether there is no such object of this ring's.
fn delete<K>(
    remote: &mut Remote<K, Arc<K>>,
    found: Option<&K>,
    ring: &Ring,
    now: Now,
    out: &mut Output,
) -> bool
where
    K: Resource<DynamicType = ()> + PartialEq,
{
    let ours = found.map(K::meta).filter(|meta| ring.owns(meta));
    match ours {
        Some(meta) => remote.send(Call::Delete(meta.clone()), now, out),
        None => remote.up_to_date(),
    }
    ours.is_none()
}

fn rule(group: &str, resource: &str, names: Vec<String>, verbs: &[&str]) -> PolicyRule {
    PolicyRule {
        api_groups: Some(vec![group.to_owned()]),
        resources: Some(vec![resource.to_owned()]),
        resource_names: Some(names),
        verbs: verbs.iter().map(|verb| (*verb).to_owned()).collect(),
        non_resource_urls: None,
    }
}

fn subjects(own_namespace: &str, readers: Option<&[String]>) -> Vec<Subject> {
    let Some(readers) = readers else {
        return vec![Subject {
            api_group: Some(RBAC_GROUP.to_owned()),
            kind: "Group".to_owned(),
            name: format!("system:serviceaccounts:{own_namespace}"),
            namespace: None,
        }];
    };
    let subject = |reader: &String| {
        let (namespace, name) = reader.split_once('/').unwrap_or((own_namespace, reader));
        account(namespace, name)
    };
    readers.iter().map(subject).collect()
}

fn account(namespace: &str, name: &str) -> Subject {
    Subject {
        api_group: None,
        kind: "ServiceAccount".to_owned(),
        name: name.to_owned(),
        namespace: Some(namespace.to_owned()),
    }
}
