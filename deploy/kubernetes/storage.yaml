# Every pod mounts it at /lake. The file system must support hard links, as NFS does.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: lisa-lake}
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 200Gi}
