package fusedev

// Pause stops every client thread that is in an ioctl or a poll, so that the
// machine can sleep, until resume is called. No call is lost.
// It is exported only for binderfuse's own packages.
func (s *Server) Pause() (resume func()) {
	return s.host.Pause(func() {
		for _, file := range s.opens.all() {
			if handle := file.pollHandle.Load(); handle != 0 {
				s.conn.wakePollers(handle)
			}
		}
	})
}
