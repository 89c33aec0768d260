version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        client:
          list-mode: lax
          files: ["**/client/*.go", "!$test"]
          allow: [github.com/clusq/clusq/proto, github.com/clusq/clusq/internal/socket] # The second needs only the standard library.
          deny:
            - pkg: github.com/clusq/clusq
              desc: applications must not link the server
        routing:
          list-mode: strict
          files: ["**/routing/*.go", "!$test"]
          allow: [cmp, errors, fmt, iter, maps, math$, math/bits, slices, strings, github.com/clusq/clusq/proto/clusq/v1]
        layers:
          list-mode: lax
          files: ["**/repository/**", "**/transport/**"]
          deny:
            - pkg: github.com/clusq/clusq/node
              desc: node wires these together, not the other way round
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt]
