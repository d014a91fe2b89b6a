apiVersion: v1
kind: ServiceAccount
metadata: {name: lisa}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: lisa}
rules:
  # The schedule starts and watches the two jobs.
  - {apiGroups: [ray.io], resources: [rayjobs], verbs: [get, list, watch, create, delete]}
  - {apiGroups: [sparkoperator.k8s.io], resources: [sparkapplications], verbs: [get, list, watch, create, delete]}
  - {apiGroups: [batch], resources: [jobs], verbs: [get]}
  - {apiGroups: [""], resources: [pods/log], verbs: [get]}
  # Spark's driver starts its executors.
  - apiGroups: [""]
    resources: [pods, services, configmaps, persistentvolumeclaims]
    verbs: [get, list, watch, create, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: lisa}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: lisa}
subjects: [{kind: ServiceAccount, name: lisa}]
