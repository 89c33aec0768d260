# Cluster SHOP: three full repositories, and two hosts of the queue ORDERS.
#
#   docker compose up -d
#   seq 10 | docker compose exec -T london clusq put ORDERS
#   docker compose exec paris clusq get ORDERS
#
# To add a member, add a block like this one:
#
#   berlin:
#     <<: *member
#     hostname: berlin
#     command: serve BERLIN

x-member: &member
  image: ${CLUSQ_IMAGE:-clusq:local}
  pull_policy: never
  depends_on: [london] # Only because london builds the image.
  environment:
    CLUSQ_CLUSTER: SHOP
    CLUSQ_JOIN: london:1414,newyork:1414,tokyo:1414
    # Nobody is authenticated, which is why ports are published on 127.0.0.1 only.
    CLUSQ_INSECURE: "true"
  # Members without a volume of their own each get a folder in this one.
  volumes: ["others:/data"]
  healthcheck:
    test: [CMD, clusq, status]
    interval: 3s
    timeout: 5s
    start_period: 10s
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]

services:
  london:
    <<: *member
    build:
      context: .
      args:
        BUILDER: ${CLUSQ_BUILDER:-golang:1.26-alpine}
    depends_on: []
    hostname: london
    command: serve LONDON --repository
    volumes: ["london:/data"]
    ports: ["127.0.0.1:1414:1414", "127.0.0.1:9080:9080"]

  newyork:
    <<: *member
    hostname: newyork
    command: serve NEWYORK --repository
    volumes: ["newyork:/data"]
    ports: ["127.0.0.1:1415:1414", "127.0.0.1:9081:9080"]

  tokyo:
    <<: *member
    hostname: tokyo
    command: serve TOKYO --repository
    volumes: ["tokyo:/data"]
    ports: ["127.0.0.1:1416:1414", "127.0.0.1:9082:9080"]

  paris:
    <<: *member
    hostname: paris
    command: serve PARIS --mqsc /orders.mqsc
    volumes: ["paris:/data", "./deploy/orders.mqsc:/orders.mqsc:ro"]
    ports: ["127.0.0.1:1417:1414", "127.0.0.1:9083:9080"]

  rome:
    <<: *member
    hostname: rome
    command: serve ROME --mqsc /orders.mqsc
    volumes: ["rome:/data", "./deploy/orders.mqsc:/orders.mqsc:ro"]
    ports: ["127.0.0.1:1418:1414", "127.0.0.1:9084:9080"]

volumes:
  london:
  newyork:
  tokyo:
  paris:
  rome:
  others:
