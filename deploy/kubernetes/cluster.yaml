# What all the queue managers of cluster SHOP share. It needs Kubernetes 1.28, and the secrets of secrets.sh.
apiVersion: v1
kind: ConfigMap
metadata:
  name: clusq
data:
  CLUSQ_CLUSTER: SHOP
  CLUSQ_JOIN: clusq-repository-0.clusq-peers:1414,clusq-repository-1.clusq-peers:1414,clusq-repository-2.clusq-peers:1414
  CLUSQ_DATA: /data/clusq
  CLUSQ_USERS: /data/users # By default it is among the certificates, which are read-only.
  CLUSQ_LOG_FORMAT: json
---
# A name for each pod. A consumer uses it, since it must get from every instance of its queue.
apiVersion: v1
kind: Service
metadata:
  name: clusq-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true # A queue manager resolves its own name while it starts.
  selector: {app.kubernetes.io/name: clusq}
  ports:
  - {name: clusq, port: 1414}
  - {name: gossip, port: 1414, protocol: UDP}
  - {name: https, port: 9080}
---
# Any member that is ready, for producers.
apiVersion: v1
kind: Service
metadata:
  name: clusq
spec:
  sessionAffinity: ClientIP # A login, and a reconnecting client's unit of work, belong to one queue manager.
  selector: {app.kubernetes.io/name: clusq, app.kubernetes.io/component: member}
  ports:
  - {name: clusq, port: 1414}
  - {name: https, port: 9080}
