# Edit lisa.yaml, the image and the volume's class, then: kubectl apply -k deploy/kubernetes
# The schedule reads the two job manifests from a ConfigMap, so name the image in those files too.
resources: [storage.yaml, access.yaml, doctor.yaml, schedule.yaml]
generatorOptions: {disableNameSuffixHash: true}
configMapGenerator:
  - {name: lisa-config, files: [lisa.yaml]}
  - {name: lisa-steps, files: [refresh.sh, panel.yaml, forecast.yaml]}
