// A module of its own, so that Docker's profile is no dependency of binderfuse.
module github.com/binderfuse/binderfuse/tests/container

go 1.26.0

require (
	github.com/moby/profiles/seccomp v0.3.0
	github.com/opencontainers/runtime-spec v1.2.1
)

require golang.org/x/sys v0.50.0 // indirect
