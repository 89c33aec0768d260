version: v2
plugins:
  - local: [../.ci/tool, protoc-gen-go]
    out: .
    opt: paths=source_relative
  - local: [../.ci/tool, protoc-gen-go-grpc]
    out: .
    opt: paths=source_relative
