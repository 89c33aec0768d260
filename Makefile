# `go build ./cmd/clusq` and `go test ./...` need none of this.

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo development)

.PHONY: build test check dist bench-peers clean

build: ## ./clusq, for this machine
	CGO_ENABLED=0 go build -trimpath -o clusq ./cmd/clusq

test: ## the tests
	go test ./...

check: ## every check that a change must pass
	.ci/run

dist: ## archives for Linux, macOS and Windows, with checksums, in dist/
	deploy/dist.sh '$(VERSION)' dist

bench-peers: ## a durable hop beside NATS and RabbitMQ; BENCH='-h' lists further suites
	@bench/install.sh
	@cd bench && go run . $(BENCH)

clean:
	rm -rf clusq dist
