# Short names for what CONTRIBUTING.md describes. The checks themselves are in .ci/run.
.PHONY: build check lint ci packages

build:
	go build ./cmd/binderfuse

# Needs Go, git, bash and a C compiler. A test that needs privilege skips, with its reason.
check:
	CI=false .ci/run format compile api tests

# Needs shellcheck too. The first run builds golangci-lint.
lint:
	.ci/run lint

# Needs root on Debian, and installs packages.
ci:
	.ci/run

packages:
	packaging/build
