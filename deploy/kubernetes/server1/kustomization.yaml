# The operator of server 1, which listens for the link.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: twinfer
resources:
  - ../base
  - link-policy.yaml
configMapGenerator:
  - name: twinfer
    files: [server.toml]
patches:
  - target: {kind: StatefulSet}
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: {name: link, containerPort: 8440}
  - target: {kind: Service, labelSelector: app.kubernetes.io/component=replica}
    patch: |
      - op: add
        path: /spec/ports/-
        value: {name: link, port: 8440}
