# Every pod mounts it at /lake. The file system must support hard links, as NFS does and SMB does not.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: lisa-lake}
spec:
  accessModes: [ReadWriteMany]
  # A cloud's default class is a disk for one node. Take one for Filestore, EFS, or Azure Files over NFS.
  storageClassName: CHANGE_ME
  resources:
    requests: {storage: 200Gi}
