# QM0 and QM1, which host the queues. Before you lower the replicas, run clusq leave on those that go.
apiVersion: v1
kind: ConfigMap
metadata:
  name: clusq-mqsc
data:
  queues.mqsc: |
    * Run at every start. REPLACE would undo each ALTER since the last.
    DEFINE QLOCAL(ORDERS) CLUSTER(SHOP) DEFBIND(NOTFIXED)
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: clusq-member
spec:
  serviceName: clusq-peers
  replicas: 2
  podManagementPolicy: Parallel # Queue managers may start in any order.
  minReadySeconds: 10 # In a rolling update, each is back in its cluster before the next stops.
  selector:
    matchLabels: &labels {app.kubernetes.io/name: clusq, app.kubernetes.io/component: member}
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
        args: [serve, "QM$(INDEX)", --mqsc, /mqsc/queues.mqsc]
        envFrom:
        - configMapRef: {name: clusq}
        env:
        - {name: POD, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
        - {name: INDEX, valueFrom: {fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}}}
        - {name: CLUSQ_ADVERTISE, value: "$(POD).clusq-peers:1414"}
        - {name: CLUSQ_CERTS, value: "/certs/QM$(INDEX)"}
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
        - {name: mqsc, mountPath: /mqsc, readOnly: true}
      volumes:
      - {name: mqsc, configMap: {name: clusq-mqsc}}
      - name: certs
        secret:
          secretName: clusq-member
          defaultMode: 288 # 0440
          items: # Three for each replica.
          - {key: ca.crt, path: QM0/ca.crt}
          - {key: QM0.crt, path: QM0/node.crt}
          - {key: QM0.key, path: QM0/node.key}
          - {key: ca.crt, path: QM1/ca.crt}
          - {key: QM1.crt, path: QM1/node.crt}
          - {key: QM1.key, path: QM1/node.key}
  volumeClaimTemplates:
  - metadata: {name: data}
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests: {storage: 10Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: clusq-member
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: clusq, app.kubernetes.io/component: member}
