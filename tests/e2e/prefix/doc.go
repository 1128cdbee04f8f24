// Package prefix tests that `binderfuse run -- COMMAND` behaves as `env COMMAND` does.
package prefix
