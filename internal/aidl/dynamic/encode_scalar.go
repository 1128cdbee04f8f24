package dynamic

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/libbinder"
)

func (e *encoder) scalar(t *aidl.Type, v value) error {
	switch t.Kind {
	case aidl.Bool:
		b, err := exactly[bool]("true or false", v)
		e.p.WriteBool(b)
		return err
	case aidl.String:
		s, err := exactly[string]("a string", v)
		e.p.WriteString(s)
		return err
	case aidl.Float:
		f, err := float(v, 32)
		e.p.WriteFloat32(float32(f))
		return err
	case aidl.Double:
		f, err := float(v, 64)
		e.p.WriteFloat64(f)
		return err
	case aidl.Byte, aidl.Char, aidl.Int, aidl.Long, aidl.Enum:
		n, err := number(t, v)
		if t.Kind == aidl.Long || t.Kind == aidl.Enum && t.Decl.Backing == aidl.Long {
			e.p.WriteInt64(n)
		} else {
			e.p.WriteInt32(int32(n))
		}
		return err
	}
	return fmt.Errorf("AIDL does not give the format of %s", t)
}

func exactly[T bool | string](want string, v value) (T, error) {
	result, ok := v.(T)
	if !ok && v != (absent{}) {
		return result, mismatch(want, v)
	}
	return result, nil
}

// number returns the value of an integer, a char or an enum.
func number(t *aidl.Type, v value) (int64, error) {
	text, isText := v.(string)
	switch t.Kind {
	case aidl.Enum:
		if isText {
			return enumerator(t.Decl, text)
		}
		return number(&aidl.Type{Kind: t.Decl.Backing}, v)
	case aidl.Char:
		if runes := []rune(text); len(runes) == 1 && runes[0] <= math.MaxUint16 {
			return int64(runes[0]), nil
		} else if isText {
			return 0, mismatch("one character", v)
		}
		return integer(v, 0, math.MaxUint16)
	case aidl.Byte:
		n, err := integer(v, math.MinInt8, math.MaxUint8)
		return int64(int8(n)), err
	case aidl.Int:
		return integer(v, math.MinInt32, math.MaxInt32)
	}
	return integer(v, math.MinInt64, math.MaxInt64)
}

func enumerator(enum *aidl.Decl, name string) (int64, error) {
	var names []string
	for _, c := range enum.Consts {
		if c.Name == name {
			return c.Value.Int, nil
		}
		names = append(names, c.Name)
	}
	return 0, fmt.Errorf("%q is not one of [%s]", name, strings.Join(names, " "))
}

func integer(v value, least, most int64) (int64, error) {
	text, _ := v.(json.Number)
	n, err := text.Int64()
	if v != (absent{}) && (err != nil || n < least || n > most) {
		return 0, mismatch(fmt.Sprintf("an integer from %d to %d", least, most), v)
	}
	return n, nil
}

func float(v value, bits int) (float64, error) {
	text, _ := v.(json.Number)
	if special, _ := v.(string); slices.Contains([]string{"NaN", "+Inf", "-Inf"}, special) {
		text = json.Number(special)
	}
	f, err := strconv.ParseFloat(string(text), bits)
	if err != nil && v != (absent{}) {
		return 0, mismatch(fmt.Sprintf("a number that fits in %d bits", bits), v)
	}
	return f, nil
}

// Only returns the member of an object that has no other, or nil.
func Only(v Value, name string) Value {
	if object, _ := v.(map[string]value); len(object) == 1 {
		return object[name]
	}
	return nil
}

// orNil returns v, or nil if it is absent.
func orNil(v value) Value {
	if v == (absent{}) {
		return nil
	}
	return v
}

func (e *encoder) binder(t *aidl.Type, v value) (err error) {
	var b libbinder.Binder
	switch name, isService := Only(v, "service").(string); {
	case isService && e.Service != nil:
		b, err = e.Service(name)
	case e.Binder != nil:
		b, err = e.Binder(t, orNil(v))
	default:
		err = mismatch(`{"service": NAME} or null`, v)
	}
	if err != nil {
		return err
	}
	defer b.Release()
	e.p.WriteBinder(b)
	return nil
}

func (e *encoder) file(v value, write func(*libbinder.Parcel, *os.File)) (err error) {
	var f *os.File
	if e.File != nil {
		f, err = e.File(orNil(v))
	} else {
		f, err = OpenFile(v)
	}
	if err != nil {
		return err
	}
	defer f.Close()
	write(e.p, f)
	return nil
}

// OpenFile opens {"path": FILE} for reading, or duplicates {"fd": NUMBER}.
func OpenFile(v Value) (*os.File, error) {
	if path, ok := Only(v, "path").(string); ok {
		return os.Open(path)
	}
	number, err := integer(Only(v, "fd"), 0, math.MaxInt32)
	if err != nil {
		return nil, mismatch(`{"path": FILE} or {"fd": NUMBER}`, v)
	}
	fd, err := unix.FcntlInt(uintptr(number), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("descriptor %d: %w", number, err)
	}
	return os.NewFile(uintptr(fd), "argument"), nil
}
