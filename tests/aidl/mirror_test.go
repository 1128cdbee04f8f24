package aidl

import (
	"context"
	"slices"

	"github.com/binderfuse/binderfuse/libbinder"
	. "github.com/binderfuse/binderfuse/tests/aidl/internal/wiretest" //nolint:revive // its types are what is tested
)

// mirror implements IMirror as its comments say.
type mirror struct{}

func (mirror) Plain(_ context.Context, v Plain) (Plain, error)           { return v, nil }
func (mirror) Optionals(_ context.Context, v Optional) (Optional, error) { return v, nil }
func (mirror) Objects(_ context.Context, v Objects) (Objects, error)     { return v, nil }
func (mirror) Shape(_ context.Context, v *Shape) (*Shape, error)         { return v, nil }
func (mirror) Defaults(context.Context) (Defaults, error)                { return NewDefaults(), nil }

func (mirror) Extensible(_ context.Context, v Extensible) (Extensible, error) { return v, nil }

func (mirror) Sum(_ context.Context, flag bool, tiny int8, letter uint16, number int32, big int64, ratio float32, color Color) (float64, error) {
	sum := float64(tiny) + float64(letter) + float64(number) + float64(big) + float64(ratio) + float64(color)
	if flag {
		sum++
	}
	return sum, nil
}

func (mirror) Fill(_ context.Context, numbers *[]int32, bytes *[]byte, _ *Point, _ *[]Point, _ *[]string, _ *[2]int32, _ *Shape) (int32, error) {
	for i := range *numbers {
		(*numbers)[i] = int32(i + 1)
	}
	for i := range *bytes {
		(*bytes)[i] = byte(i + 1)
	}
	return int32(len(*numbers)), nil
}

func (mirror) Reverse(_ context.Context, texts *[]string, point *Point, pair *[2]int64, colors **[2]Color) error {
	slices.Reverse(*texts)
	slices.Reverse(pair[:])
	point.X, point.Y = point.Y, point.X
	if *colors != nil {
		slices.Reverse((*colors)[:])
	}
	return nil
}

func (mirror) Notify(ctx context.Context, listener IListener, name string) error {
	return listener.OnEvent(ctx, name, 1)
}

func (mirror) Fail(_ context.Context, code int32, message string) error {
	return &libbinder.Exception{Code: libbinder.ExServiceSpecific, ServiceCode: code, Message: message}
}

// listener passes on the name of each event with serial 1.
type listener chan string

func (l listener) OnEvent(_ context.Context, name string, serial int32) error {
	if serial == 1 {
		l <- name
	}
	return nil
}
