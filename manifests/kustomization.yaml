apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - crd.yaml
  - install.yaml
  # For `exclusive` and `rebalance`. Needs Kubernetes 1.30; drop this line to withhold those rights.
  - member-leases.yaml
  # Needs Kubernetes 1.36. On an older cluster, drop this line and use `ringward inject`.
  - injection.yaml

images:
  - name: ringward
    newName: ringward
    newTag: 0.2.0

# The sidecar's image stands inside a CEL expression, out of reach of `images`, so it is copied from the
# operator's. An overlay that sets `images` must repeat this block.
replacements:
  - source: {kind: Deployment, name: ringward, fieldPath: spec.template.spec.containers.0.image}
    targets:
      - select: {kind: MutatingAdmissionPolicy}
        fieldPaths: ["spec.variables.[name=image].expression"]
        options: {delimiter: '"', index: 1}
