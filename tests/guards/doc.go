// Package guards tests what docs/security.md promises. Each test mounts a
// daemon of its own, in both copy modes, and starts clients that misbehave.
package guards
