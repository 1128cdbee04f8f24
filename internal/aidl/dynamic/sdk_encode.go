package dynamic

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/bundlewire"
	"github.com/binderfuse/binderfuse/libbinder/sdk"
)

// sdk writes one of the SDK's types. One that is left out is empty, except that
// no ComponentName is.
func (e *encoder) sdk(t *aidl.Type, v value) error {
	if v == nil || v == (absent{}) && (t.Nullable || t.SDK() == aidl.ComponentName) {
		e.p.WriteInt32(0)
		return nil
	}
	e.p.WriteInt32(1)
	switch t.SDK() {
	case aidl.ComponentName:
		return e.componentName(v)
	case aidl.CharSequence:
		return e.charSequence(v)
	}
	return e.bundle(v, t.SDK() == aidl.PersistableBundle)
}

func (e *encoder) componentName(v value) error {
	text, err := exactly[string](`a string such as "com.example/.Player"`, v)
	if err != nil {
		return err
	}
	name, err := sdk.ParseComponentName(text)
	name.WriteToParcel(e.p)
	return err
}

func (e *encoder) charSequence(v value) error {
	text, err := exactly[string]("a string", v)
	bundlewire.WriteText(e.p, text)
	return err
}

func (e *encoder) bundle(v value, persistable bool) (err error) {
	entries, ok := v.(map[string]value)
	if !ok && v != (absent{}) {
		return mismatch("an object", v)
	}
	bundlewire.Write(e.p, len(entries), func() bool {
		before := e.intents
		for _, key := range bundlewire.SortKeys(slices.Collect(maps.Keys(entries))) {
			if err == nil {
				e.p.WriteString(key)
				err = at(fmt.Sprintf("[%q]", key), e.bundleValue(entries[key], persistable))
			}
		}
		return e.intents > before
	})
	return err
}

func (e *encoder) bundleValue(v value, persistable bool) error {
	e.depth++
	defer func() { e.depth-- }()
	tag, content, err := tagOf(v)
	switch {
	case err != nil:
		return err
	case e.depth > maxDepth:
		return fmt.Errorf("values are nested more than %d deep", maxDepth)
	case persistable && !tag.Persistable():
		return fmt.Errorf(`a PersistableBundle cannot hold a %v; an array needs its type, as in {"int[]": [1]}`, tag)
	}
	bundlewire.WriteValue(e.p, tag, func() { err = e.taggedValue(tag, content) })
	if err == nil {
		err = e.p.Err()
	}
	if _, named := v.(map[string]value); named {
		return at("."+tag.String(), err)
	}
	return err
}

// tagOf returns the type of a bundle's value, and the value without the object
// that names it.
func tagOf(v value) (bundlewire.Tag, value, error) {
	switch v := v.(type) {
	case nil:
		return bundlewire.Null, v, nil
	case bool:
		return bundlewire.Boolean, v, nil
	case string:
		return bundlewire.String, v, nil
	case []value:
		return bundlewire.List, v, nil
	case json.Number:
		if strings.ContainsAny(string(v), ".eE") {
			return bundlewire.Double, v, nil
		}
		if _, err := integer(v, math.MinInt32, math.MaxInt32); err != nil {
			return 0, nil, mismatch(`an int, or {"long": N}`, v)
		}
		return bundlewire.Int, v, nil
	case map[string]value:
		for name, content := range v {
			if tag, known := bundlewire.ParseTag(name); known && len(v) == 1 && content != nil {
				return tag, content, nil
			}
		}
	}
	return 0, nil, mismatch(`an object whose one member names a type, such as {"long": 1} or {"Bundle": {}}`, v)
}

func (e *encoder) taggedValue(tag bundlewire.Tag, v value) error {
	switch t := aidlTypes[tag]; {
	case tag == bundlewire.Null:
		return nil
	case tag == bundlewire.Short:
		return e.short(v)
	case tag == bundlewire.ShortArray:
		return e.elements(v, e.short)
	case t != nil:
		return e.value(t, nil, v)
	case tag == bundlewire.Bundle || tag == bundlewire.PersistableBundle:
		return e.bundle(v, tag == bundlewire.PersistableBundle)
	case tag == bundlewire.CharSequence:
		return e.charSequence(v)
	case tag == bundlewire.List:
		return e.elements(v, func(v value) error { return e.bundleValue(v, false) })
	}
	return e.classAndBytes(tag, v)
}

func (e *encoder) short(v value) error {
	n, err := integer(v, math.MinInt16, math.MaxInt16)
	e.p.WriteInt32(int32(n))
	return err
}

func (e *encoder) elements(v value, write func(value) error) error {
	elems, ok := v.([]value)
	if !ok {
		return mismatch("an array", v)
	}
	e.p.WriteInt32(int32(len(elems)))
	for i, elem := range elems {
		if err := write(elem); err != nil {
			return at(fmt.Sprintf("[%d]", i), err)
		}
	}
	return nil
}

func (e *encoder) classAndBytes(tag bundlewire.Tag, v value) error {
	names := []string{"bytes"}
	if tag.HasClass() {
		names = append(names, "class")
	}
	given, err := members(v, names)
	if err != nil {
		return err
	}
	if tag.HasClass() {
		class, ok := given["class"].(string)
		if !ok {
			return at(".class", mismatch("the full name of a class", given["class"]))
		}
		if class == "android.content.Intent" {
			e.intents++
		}
		e.p.WriteString(class)
	}
	data, err := hexBytes(given["bytes"])
	e.p.WriteRaw(data)
	return at(".bytes", err)
}
