// Package inspect tests trace, state, --strict and --fault through the binderfuse command.
package inspect
