# Cluster SHOP: three full repositories, and two hosts of the queue ORDERS.
#
#   docker compose up -d
#   seq 10 | docker compose exec -T london clusq put ORDERS
#   docker compose exec paris clusq get ORDERS
#
# Every port has TLS. This is a trial: each container can read all the certificates, and has an
# administrator's. To add a member, add its name to the command of certs, and a block like this one:
#
#   berlin:
#     <<: *member
#     hostname: berlin
#     command: serve BERLIN
#     environment: {<<: *shop, CLUSQ_CERTS: /certs/BERLIN}

x-shop: &shop
  CLUSQ_CLUSTER: SHOP
  CLUSQ_JOIN: london:1414,newyork:1414,tokyo:1414

x-member: &member
  image: ${CLUSQ_IMAGE:-clusq:local}
  pull_policy: never
  depends_on:
    certs: {condition: service_completed_successfully}
  # Members without a volume of their own each get a folder in this one.
  volumes: ["others:/data", "certs:/certs"]
  healthcheck:
    test: [CMD, clusq, status]
    interval: 3s
    timeout: 5s
    start_period: 10s
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]

services:
  # Builds the image, makes the certificates that are missing or near expiry, and ends.
  certs:
    image: ${CLUSQ_IMAGE:-clusq:local}
    pull_policy: never
    build:
      context: .
      args:
        BUILDER: ${CLUSQ_BUILDER:-golang:1.26-alpine}
    command: cert lab LONDON NEWYORK TOKYO PARIS ROME --ca /data/ca --out /certs
    volumes: ["authority:/data", "certs:/certs"]
    network_mode: none
    healthcheck: {disable: true}
    read_only: true
    cap_drop: [ALL]

  london:
    <<: *member
    hostname: london
    command: serve LONDON --repository
    environment: {<<: *shop, CLUSQ_CERTS: /certs/LONDON}
    volumes: ["london:/data", "certs:/certs"]
    ports: ["127.0.0.1:1414:1414", "127.0.0.1:9080:9080"]

  newyork:
    <<: *member
    hostname: newyork
    command: serve NEWYORK --repository
    environment: {<<: *shop, CLUSQ_CERTS: /certs/NEWYORK}
    volumes: ["newyork:/data", "certs:/certs"]
    ports: ["127.0.0.1:1415:1414", "127.0.0.1:9081:9080"]

  tokyo:
    <<: *member
    hostname: tokyo
    command: serve TOKYO --repository
    environment: {<<: *shop, CLUSQ_CERTS: /certs/TOKYO}
    volumes: ["tokyo:/data", "certs:/certs"]
    ports: ["127.0.0.1:1416:1414", "127.0.0.1:9082:9080"]

  paris:
    <<: *member
    hostname: paris
    command: serve PARIS --mqsc /orders.mqsc
    environment: {<<: *shop, CLUSQ_CERTS: /certs/PARIS}
    volumes: ["paris:/data", "certs:/certs", "./deploy/orders.mqsc:/orders.mqsc:ro"]
    ports: ["127.0.0.1:1417:1414", "127.0.0.1:9083:9080"]

  rome:
    <<: *member
    hostname: rome
    command: serve ROME --mqsc /orders.mqsc
    environment: {<<: *shop, CLUSQ_CERTS: /certs/ROME}
    volumes: ["rome:/data", "certs:/certs", "./deploy/orders.mqsc:/orders.mqsc:ro"]
    ports: ["127.0.0.1:1418:1414", "127.0.0.1:9084:9080"]

volumes:
  authority:
  certs:
  london:
  newyork:
  tokyo:
  paris:
  rome:
  others:
