// Package logging owns the look of binderfuse's logs, and keeps clients from
// flooding them.
package logging

import (
	"io"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// Each distinct message is written at most burst times in a period.
const (
	period = 10 * time.Second
	burst  = 20
)

// New returns a logger that writes entries of at least the given level to w.
// Text from clients belongs in fields, where control characters are escaped,
// never in the message.
func New(w io.Writer, level zapcore.Level) *zap.Logger {
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{
		NameKey:          "name",
		LevelKey:         "level",
		MessageKey:       "message",
		EncodeLevel:      zapcore.LowercaseLevelEncoder,
		EncodeDuration:   zapcore.StringDurationEncoder,
		ConsoleSeparator: " ",
	})
	core := zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), level)
	return zap.New(zapcore.NewSamplerWithOptions(core, period, burst, 0)).Named("binderfuse")
}
