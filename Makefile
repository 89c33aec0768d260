# `go build ./cmd/clusq` and `go test ./...` need none of this.

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo development)
SEED ?= 0

.PHONY: build test check torture soak dist bench-peers clean

build: ## ./clusq, for this machine
	CGO_ENABLED=0 go build -trimpath -o clusq ./cmd/clusq

test: ## the tests
	go test ./...

check: ## every check that a change must pass
	.ci/run

torture: ## at least 1,000 faults and 5 million messages; SEED=n repeats a run's faults
	go test ./test/torture -v -count 1 -timeout 6h -run Every -seed $(SEED) -rate 8000 -faults 1000 -messages 5000000

soak: ## 20 minutes, with memory, goroutines, descriptors and disk watched
	go test ./test/torture -v -count 1 -timeout 1h -run Soak -seed $(SEED) -rate 6000 -soak 20m

dist: ## archives for Linux, macOS and Windows, with checksums, in dist/
	deploy/dist.sh '$(VERSION)' dist

bench-peers: ## a durable hop beside NATS and RabbitMQ; BENCH='-h' lists further suites
	@bench/install.sh
	@cd bench && go run . $(BENCH)

clean:
	rm -rf clusq dist
