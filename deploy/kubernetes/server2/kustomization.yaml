# The operator of server 2, which dials the link.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: twinfer
resources:
  - ../base
  - link-policy.yaml
configMapGenerator:
  - name: twinfer
    files: [server.toml]
