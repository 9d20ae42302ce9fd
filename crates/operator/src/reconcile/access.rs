//! The Role and RoleBinding that let a ring's routers watch its ConfigMap, and nothing else.

use std::sync::Arc;

use k8s_openapi::api::rbac::v1::{PolicyRule, Role, RoleBinding, RoleRef, Subject};
use ringward_ring::config_map_name;

use super::{Setback, Worker};
use crate::cache::ACCESS_SUFFIX;
use crate::problem::Problem;

const RBAC_GROUP: &str = "rbac.authorization.k8s.io";

impl Worker {
    pub(super) async fn grant_access(&self) -> Result<(), Setback> {
        // With a spec that cannot be read, the readers stay as they are.
        let Ok(spec) = &self.ring.spec else { return Ok(()) };
        let name = self.access_name();

        let role = self.find::<Arc<Role>>(&name).await?;
        let binding = self.find::<Arc<RoleBinding>>(&name).await?;
        let found = [
            ("Role", role.as_ref().map(|role| &role.metadata)),
            ("RoleBinding", binding.as_ref().map(|binding| &binding.metadata)),
        ];
        if let Some((kind, _)) = found.iter().find(|(_, meta)| meta.is_some_and(|meta| !self.ring.owns(meta)))
        {
            // Either half of ours, joined to the other's, would grant what nobody asked for.
            self.revoke_access().await?;
            return Err(Setback::Problem(Problem::NameConflict { kind, name }));
        }

        let wanted = Role {
            metadata: self.ring.claim(&name, role.as_ref().map(|role| &role.metadata)),
            rules: Some(vec![read_only(config_map_name(&self.ring.name))]),
        };
        if role.as_deref() != Some(&wanted) {
            self.save::<Arc<Role>>(&wanted).await?;
        }

        let subjects = subjects(&self.ring.namespace, spec.readers.as_deref());
        let wanted = RoleBinding {
            metadata: self.ring.claim(&name, binding.as_ref().map(|binding| &binding.metadata)),
            role_ref: RoleRef { api_group: RBAC_GROUP.to_owned().into(), kind: "Role".to_owned(), name },
            // The API server stores an empty list as none.
            subjects: (!subjects.is_empty()).then_some(subjects),
        };
        if binding.as_deref() != Some(&wanted) {
            self.save::<Arc<RoleBinding>>(&wanted).await?;
        }
        Ok(())
    }

    pub(super) async fn revoke_access(&self) -> Result<(), Setback> {
        let name = self.access_name();
        let binding = self.find::<Arc<RoleBinding>>(&name).await?;
        if let Some(binding) = binding.filter(|binding| self.ring.owns(&binding.metadata)) {
            self.delete(&*binding).await?;
        }
        let role = self.find::<Arc<Role>>(&name).await?;
        if let Some(role) = role.filter(|role| self.ring.owns(&role.metadata)) {
            self.delete(&*role).await?;
        }
        Ok(())
    }

    fn access_name(&self) -> String {
        format!("{}{ACCESS_SUFFIX}", self.ring.name)
    }
}

fn read_only(config_map: String) -> PolicyRule {
    PolicyRule {
        api_groups: Some(vec![String::new()]),
        resources: Some(vec!["configmaps".to_owned()]),
        resource_names: Some(vec![config_map]),
        verbs: ["get", "list", "watch"].map(str::to_owned).into(),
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
    let account = |reader: &String| {
        let (namespace, name) = reader.split_once('/').unwrap_or((own_namespace, reader));
        Subject {
            api_group: None,
            kind: "ServiceAccount".to_owned(),
            name: name.to_owned(),
            namespace: Some(namespace.to_owned()),
        }
    };
    readers.iter().map(account).collect()
}
