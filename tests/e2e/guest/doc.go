// Package guest tests how binderfuse sits on a machine: in containers, across
// sleep, under tools, and with clients that are correct but unusual.
package guest
