// Package speed measures what generated code costs over code written by hand.
package speed

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/gotest"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/wiretest"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestMain(m *testing.M) { bindertest.Main(m) }

type speed struct{}

func (speed) Bytes(_ context.Context, v []byte) ([]byte, error) { return v, nil }

func (speed) Points(_ context.Context, v []wiretest.Point) ([]wiretest.Point, error) { return v, nil }

// byHand sends the bytes that generated code does, with no function that it could do without.
type byHand struct{ binder libbinder.Binder }

const codeBytes, codePoints = 1, 2

func (byHand) OnTransact(_ context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	data.EnforceInterface(gotest.ISpeedDescriptor)
	reply.WriteNoException()
	if code == codeBytes {
		reply.WriteBytes(data.ReadBytes())
	} else {
		writePoints(reply, readPoints(data))
	}
	return nil
}

func (h byHand) Bytes(ctx context.Context, v []byte) ([]byte, error) {
	data := libbinder.NewRequest(h.binder, gotest.ISpeedDescriptor)
	data.WriteBytes(v)
	reply, err := libbinder.Call(ctx, h.binder, codeBytes, data, 0)
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	return reply.ReadBytes(), reply.Err()
}

func (h byHand) Points(ctx context.Context, v []wiretest.Point) ([]wiretest.Point, error) {
	data := libbinder.NewRequest(h.binder, gotest.ISpeedDescriptor)
	writePoints(data, v)
	reply, err := libbinder.Call(ctx, h.binder, codePoints, data, 0)
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	return readPoints(reply), reply.Err()
}

func writePoints(p *libbinder.Parcel, points []wiretest.Point) {
	p.WriteInt32(int32(len(points)))
	for _, point := range points {
		p.WriteInt32(1)
		p.WriteInt32(12)
		p.WriteInt32(point.X)
		p.WriteInt32(point.Y)
	}
}

func readPoints(p *libbinder.Parcel) []wiretest.Point {
	points := make([]wiretest.Point, p.ReadInt32())
	for i := range points {
		p.ReadInt32()
		p.ReadInt32()
		points[i].X, points[i].Y = p.ReadInt32(), p.ReadInt32()
	}
	return points
}

func TestGeneratedCodeDoesNotAllocateForEachElement(t *testing.T) {
	proxy := gotest.AsISpeed(libbinder.NewObject(gotest.ISpeedDescriptor, byHand{}))
	stub := byHand{gotest.NewISpeedStub(speed{}).AsBinder()}
	want := slices.Repeat([]wiretest.Point{{X: 1, Y: 2}}, 1000)
	for _, side := range []gotest.ISpeedServer{proxy, stub} {
		allocations := testing.AllocsPerRun(10, func() {
			if got, err := side.Points(t.Context(), want); err != nil || !slices.Equal(got, want) {
				t.Fatalf("%T: got %d points, %v", side, len(got), err)
			}
		})
		if allocations > 100 {
			t.Errorf("%T allocates %v times", side, allocations)
		}
	}
}

// BenchmarkStub reports the round trip through a generated proxy and stub as a
// ratio to that of code written by hand. The two take turns, and the ratio is
// of their medians.
func BenchmarkStub(b *testing.B) {
	device := bindertest.New(b)
	device.Serve("generated", gotest.NewISpeedStub(speed{}).AsBinder())
	device.Serve("hand", libbinder.NewObject(gotest.ISpeedDescriptor, byHand{}))
	sides := [2]gotest.ISpeedServer{gotest.AsISpeed(device.Service("generated")), byHand{device.Service("hand")}}
	b.Run("64B", func(b *testing.B) { compare(b, sides, gotest.ISpeedServer.Bytes, 64) })
	b.Run("800KB", func(b *testing.B) { compare(b, sides, gotest.ISpeedServer.Bytes, 800_000) })
	b.Run("4parcelables", func(b *testing.B) { compare(b, sides, gotest.ISpeedServer.Points, 4) })
	b.Run("100parcelables", func(b *testing.B) { compare(b, sides, gotest.ISpeedServer.Points, 100) })
	b.Run("10000parcelables", func(b *testing.B) { compare(b, sides, gotest.ISpeedServer.Points, 10_000) })
}

func compare[T any](b *testing.B, sides [2]gotest.ISpeedServer, method func(gotest.ISpeedServer, context.Context, []T) ([]T, error), n int) {
	values := make([]T, n)
	var times [2][]time.Duration
	for b.Loop() {
		for i, side := range sides {
			start := time.Now()
			got, err := method(side, context.Background(), values)
			times[i] = append(times[i], time.Since(start))
			if err != nil || len(got) != n {
				b.Fatalf("got %d of %d values: %v", len(got), n, err)
			}
		}
	}
	median := func(times []time.Duration) float64 { return float64(slices.Sorted(slices.Values(times))[len(times)/2]) }
	b.ReportMetric(median(times[0])/median(times[1]), "stub/hand")
}
