# The long tests; see docs/guarantees.md. Everything else is `go test ./...` or .ci/run.
SEED ?= 0
RATE ?= 6000

.PHONY: help torture soak

help:
	@echo 'make torture [SEED=n]   at least 1,000 faults and 5 million messages'
	@echo 'make soak [SEED=n]      20 minutes, with memory, goroutines, descriptors and disk watched'

torture:
	go test ./test/torture -v -count 1 -timeout 6h -run Every -seed $(SEED) -rate $(RATE) -faults 1000 -messages 5000000

soak:
	go test ./test/torture -v -count 1 -timeout 1h -run Soak -seed $(SEED) -soak 20m
