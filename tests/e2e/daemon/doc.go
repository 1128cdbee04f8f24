// Package daemon holds the end-to-end tests of run, mount and doctor, and of the
// fusedev package on real mounts.
package daemon
