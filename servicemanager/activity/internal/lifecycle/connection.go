package lifecycle

import "time"

// retryDelay is the wait before a client whose buffer was full is tried again.
const retryDelay = 250 * time.Millisecond

// connection is one client's binding.
type connection struct {
	m          *Machine
	client     Client
	pid, uid   int
	autoCreate bool
	unwatch    func()

	demand *demand  // nil once the connection has failed
	cause  error    // why it failed
	told   *binding // what the client believes that it is connected to
	retry  alarm
}

// current returns what the client should be connected to, or nil.
func (c *connection) current() *binding {
	if c.demand == nil || c.demand.binding == nil || !c.demand.binding.published {
		return nil
	}
	return c.demand.binding
}

// inform brings the client up to date, now or as soon as it can be reached.
func (c *connection) inform() {
	if err := c.tell(); err != nil {
		c.retry.set(c.m, retryDelay, c.inform)
	}
}

func (c *connection) tell() error {
	current := c.current()
	if c.told != nil && c.told != current {
		if err := c.client.Disconnected(); err != nil {
			return err
		}
		c.told = nil
	}
	switch {
	case c.cause != nil:
		if err := c.client.Died(c.cause); err != nil {
			return err
		}
		c.forget()
	case c.told != current:
		if err := c.client.Connected(current.binder); err != nil {
			return err
		}
		c.told = current
	}
	return nil
}

func (c *connection) forget() {
	c.retry.stop()
	c.unwatch()
	delete(c.m.connections, c.client)
	c.m.perPID[c.pid]--
	if c.m.perPID[c.pid] == 0 {
		delete(c.m.perPID, c.pid)
	}
}
