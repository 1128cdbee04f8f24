package fusedev

import (
	"os"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"
)

// requestTimeout returns after how long Linux ends a whole mount over one
// unanswered request, or 0 if it never does. Linux 6.15 added the two settings.
func requestTimeout(settings string) (timeout time.Duration) {
	for _, name := range []string{"default_request_timeout", "max_request_timeout"} {
		text, _ := os.ReadFile(settings + "/" + name)
		seconds, _ := strconv.Atoi(strings.TrimSpace(string(text)))
		if limit := time.Duration(seconds) * time.Second; limit > 0 && (timeout == 0 || limit < timeout) {
			timeout = limit
		}
	}
	return timeout
}

// outlastRequestTimeout ends parked reads before that happens. They return
// empty, as after a close of some descriptor, and every client then reads again.
func (s *Server) outlastRequestTimeout() {
	timeout := requestTimeout("/proc/sys/fs/fuse")
	if timeout == 0 {
		return
	}
	s.host.Logger().Info("reads will return empty now and then, to outlast fs.fuse's request timeout", zap.Duration("timeout", timeout))
	go func() {
		ticker := time.NewTicker(timeout / 2)
		defer ticker.Stop()
		for {
			select {
			case <-s.ended:
				return
			case <-ticker.C:
				s.endParkedReads()
			}
		}
	}()
}

func (s *Server) endParkedReads() {
	for _, file := range s.opens.all() {
		if file.parked.Load() > 0 {
			go file.Open.Flush() // It may stall on the client.
		}
	}
}
