# The full repositories REPOS0, REPOS1 and REPOS2. With one down at a time, they keep their quorum.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: clusq-repository
spec:
  serviceName: clusq-peers
  replicas: 3
  podManagementPolicy: Parallel # Queue managers may start in any order.
  minReadySeconds: 10 # In a rolling update, each is back in its cluster before the next stops.
  selector:
    matchLabels: &labels {app.kubernetes.io/name: clusq, app.kubernetes.io/component: repository}
  template:
    metadata:
      labels: *labels
    spec:
      # Kubernetes would make variables that begin with CLUSQ_ for the services, and those set flags.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
      - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: *labels}}
      initContainers:
      - name: users # clusq serve wants the file of CLUSQ_USERS to exist. This makes it, and changes no user that it has.
        image: &image clusq:local # Build it from a clone with the Dockerfile, push it, and name it here.
        args: [user, add, admin, --keep-password]
        envFrom:
        - configMapRef: {name: clusq}
        securityContext: &confined
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}
        volumeMounts:
        - {name: data, mountPath: /data}
      containers:
      - name: clusq
        image: *image
        args: [serve, "REPOS$(INDEX)", --repository]
        envFrom:
        - configMapRef: {name: clusq}
        env:
        - {name: POD, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
        - {name: INDEX, valueFrom: {fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}}}
        - {name: CLUSQ_ADVERTISE, value: "$(POD).clusq-peers:1414"}
        - {name: CLUSQ_CERTS, value: "/certs/REPOS$(INDEX)"}
        ports:
        - {name: clusq, containerPort: 1414}
        - {name: gossip, containerPort: 1414, protocol: UDP}
        - {name: https, containerPort: 9080}
        startupProbe: {httpGet: {path: /healthz, port: https, scheme: HTTPS}, periodSeconds: 2, failureThreshold: 150}
        readinessProbe: {httpGet: {path: /readyz, port: https, scheme: HTTPS}, periodSeconds: 5, timeoutSeconds: 3}
        livenessProbe: {httpGet: {path: /healthz, port: https, scheme: HTTPS}, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6}
        resources:
          requests: {cpu: 250m, memory: 512Mi}
        securityContext: *confined
        volumeMounts:
        - {name: data, mountPath: /data}
        - {name: certs, mountPath: /certs, readOnly: true}
      volumes:
      - name: certs
        secret:
          secretName: clusq-repository
          defaultMode: 288 # 0440
          items: # Three for each replica.
          - {key: ca.crt, path: REPOS0/ca.crt}
          - {key: REPOS0.crt, path: REPOS0/node.crt}
          - {key: REPOS0.key, path: REPOS0/node.key}
          - {key: ca.crt, path: REPOS1/ca.crt}
          - {key: REPOS1.crt, path: REPOS1/node.crt}
          - {key: REPOS1.key, path: REPOS1/node.key}
          - {key: ca.crt, path: REPOS2/ca.crt}
          - {key: REPOS2.crt, path: REPOS2/node.crt}
          - {key: REPOS2.key, path: REPOS2/node.key}
  volumeClaimTemplates:
  - metadata: {name: data}
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests: {storage: 2Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: clusq-repository
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: clusq, app.kubernetes.io/component: repository}
