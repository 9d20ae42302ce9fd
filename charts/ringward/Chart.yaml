apiVersion: v2
name: ringward
description: Sends every request for a key to the Kubernetes pod that owns it
type: application
version: 0.2.0
appVersion: 0.2.0
# The router runs as a native sidecar.
kubeVersion: ">=1.29.0-0"
keywords: [consistent-hashing, sharding, routing]
