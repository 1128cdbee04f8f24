package aidl

import (
	"errors"
	"math"
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	. "github.com/binderfuse/binderfuse/tests/aidl/internal/wiretest" //nolint:revive // its types are what is tested
)

func sameFile(a, b *os.File) bool {
	if a == nil || b == nil {
		return a == b
	}
	first, _ := a.Stat()
	second, _ := b.Stat()
	return os.SameFile(first, second)
}

var identities = cmp.Options{
	cmp.Comparer(sameFile),
	cmp.Comparer(func(a, b libbinder.Binder) bool { return a == b }),
	cmp.Comparer(func(a, b IListener) bool { return a == b }),
}

// expect returns a function that checks the results of a call.
func expect[T any](t *testing.T, want T) func(T, error) {
	return func(got T, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, got, identities); diff != "" {
			t.Errorf("-want +got:\n%s", diff)
		}
	}
}

func point(x, y int32) Point { return Point{X: x, Y: y} }

func fullPlain() Plain {
	return Plain{
		Flag: true, Tiny: -2, Letter: '€', Number: -3, Big: math.MinInt64, Ratio: 1.5, Precise: -0.1,
		Text: "é😀", Narrow: "naïve", Color: ColorInfrared, Axis: PointAxisBoth, Scale: PointScaleVast,
		Point: point(1, 2), Shape: NewShapeLabel("odd"), Link: Link{Value: 1, Next: &Link{Value: 2}},
		Tagged: Tagged[int32, Point]{ID: 9},

		Flags: []bool{true, false, true}, Bytes: []byte{0, 127, 128, 255, 1}, Letters: []uint16{'a', 0xd800},
		Numbers: []int32{math.MinInt32, math.MaxInt32}, Bigs: []int64{1<<53 | 1},
		Ratios: []float32{0.1, float32(math.Inf(1))}, Precises: []float64{1e300}, Texts: []string{"", "a", "ab"},
		Colors: []Color{ColorBlue, ColorInfrared, 99}, Axes: []PointAxis{PointAxisY},
		Scales: []PointScale{PointScaleSmall, PointScaleVast}, Points: []Point{point(3, 4), point(5, 6)},
		Shapes: []Shape{NewShapeSides(4), NewShapeCentre(point(7, 8)), NewShapeLengths([]int64{1, 2}), NewShapeMaybe(nil)},
		Tags:   []ShapeTag{ShapeTagLabel, ShapeTagMaybe}, TextList: []string{"x"}, PointList: []Point{point(9, 10)},

		FixedBytes: [3]byte{1, 2, 3}, FixedColors: [3]Color{ColorRed, ColorGreen, ColorBlue},
		FixedFlags: [2]bool{false, true}, FixedLetters: [2]uint16{'o', 'k'},
		Grid: [2][3]int32{{1, 2, 3}, {4, 5, 6}}, ByteGrid: [2][1]byte{{7}, {8}},
		FixedTexts: [2]string{"l", "r"}, FixedPoints: [2]Point{point(1, 1), point(2, 2)},
	}
}

func fullOptional() Optional {
	return Optional{
		Text: new(""), Point: new(point(1, 2)), Shape: new(NewShapeMaybe(new(point(3, 4)))),
		Bytes: []byte{}, Numbers: []int32{1}, Colors: []Color{ColorGreen},
		Texts: []*string{new("a"), nil}, Points: []*Point{nil, new(point(5, 6))},
		TextList: []*string{nil}, PointList: []*Point{new(point(7, 8)), nil},
		FixedBytes: &[2]byte{1, 2}, Grid: &[1][2]*string{{nil, new("b")}},
	}
}

func fullObjects(t *testing.T, l IListener) Objects {
	file, err := os.Open("doc.go")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	token := libbinder.NewObject("", nil)
	return Objects{
		Token: token, Listener: l, Tokens: []libbinder.Binder{token, l.AsBinder()}, Listeners: []IListener{l},
		SomeListeners: []IListener{nil, l}, FixedTokens: [1]libbinder.Binder{token},
		Bare: file, File: file, Files: []*os.File{file}, SomeFiles: []*os.File{nil, file},
	}
}

// makeCalls calls every method and checks the results. The C++ client that
// testdata/wire.txt was recorded from makes the same calls, in the same order.
func makeCalls(t *testing.T, m IMirror) {
	ctx := testenv.Context(t)
	events := make(listener, 1)
	l := NewIListenerStub(events)

	expect(t, fullPlain())(m.Plain(ctx, fullPlain()))
	expect(t, Optional{})(m.Optionals(ctx, Optional{}))
	expect(t, fullOptional())(m.Optionals(ctx, fullOptional()))
	objects := fullObjects(t, l)
	expect(t, objects)(m.Objects(ctx, objects))
	callWithHolders(t, m)
	expect(t, (*Shape)(nil))(m.Shape(ctx, nil))
	expect(t, NewDefaults())(m.Defaults(ctx))
	expect(t, 1<<40+171.5)(m.Sum(ctx, true, -1, 'A', 100, 1<<40, 0.5, ColorBlue))
	callWithOutArguments(t, m)

	expect(t, true)(true, m.Notify(ctx, l, "ping"))
	select {
	case name := <-events:
		expect(t, "ping")(name, nil)
	case <-ctx.Done():
		t.Fatal("the listener was not called")
	}

	exception, _ := errors.AsType[*libbinder.Exception](m.Fail(ctx, IMirrorOutOfPaper, "tray 2"))
	expect(t, &libbinder.Exception{Code: libbinder.ExServiceSpecific, ServiceCode: 12, Message: "tray 2"})(exception, nil)
	expect[int32](t, 3)(m.GetInterfaceVersion(ctx))
	expect(t, "5ca1ab1e")(m.GetInterfaceHash(ctx))
}

func callWithHolders(t *testing.T, m IMirror) {
	sent := Extensible{After: 5}
	sent.Extension.Set(new(NewShapeLabel("held")))
	sent.Stable.Extension.Set(&Stable{})
	got, err := m.Extensible(testenv.Context(t), sent)
	expect[int32](t, 5)(got.After, err)
	var shape Shape
	expect(t, true)(got.Extension.Get(&shape))
	expect(t, NewShapeLabel("held"))(shape, nil)
	expect(t, true)(got.Stable.Extension.Get(&Stable{}))
}

func callWithOutArguments(t *testing.T, m IMirror) {
	type outs struct {
		Numbers []int32
		Bytes   []byte
		Point   Point
		Points  []Point
		Texts   []string
		Pair    [2]int32
		Shape   Shape
	}
	for _, want := range []outs{
		{[]int32{1, 2, 3}, []byte{1, 2}, NewPoint(), []Point{NewPoint()}, []string{}, [2]int32{}, NewShape()},
		{[]int32{}, nil, NewPoint(), []Point{}, []string{}, [2]int32{}, NewShape()},
	} {
		got := outs{Point: point(9, 9), Texts: []string{"gone"}, Pair: [2]int32{9, 9}, Shape: NewShapeLabel("gone")}
		if want.Bytes != nil {
			got.Numbers, got.Bytes, got.Points = make([]int32, 3), make([]byte, 2), make([]Point, 1)
		}
		expect(t, int32(len(want.Numbers)))(m.Fill(testenv.Context(t), &got.Numbers, &got.Bytes, &got.Point, &got.Points, &got.Texts, &got.Pair, &got.Shape))
		expect(t, want)(got, nil)
	}

	texts, p, pair, colors := []string{"a", "b"}, point(1, 2), [2]int64{3, 4}, &[2]Color{ColorRed, ColorBlue}
	err := m.Reverse(testenv.Context(t), &texts, &p, &pair, &colors)
	expect(t, []any{[]string{"b", "a"}, point(2, 1), [2]int64{4, 3}, &[2]Color{ColorBlue, ColorRed}})([]any{texts, p, pair, colors}, err)
}
