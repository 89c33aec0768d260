version: v2
inputs:
  - directory: proto
plugins:
  - local: [.ci/tool, protoc-gen-go]
    out: .
    opt: module=github.com/clusq/clusq
  - local: [.ci/tool, protoc-gen-go-grpc]
    out: .
    opt: module=github.com/clusq/clusq
