package hwbinder

import (
	"context"
	"io"
	"math/bits"
	"os"
	"slices"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Option is a method or a setting for [NewObject].
type Option func(*service)

// WithDebug has the object write about itself for "lshal debug".
func WithDebug(debug func(ctx context.Context, w io.Writer, options []string) error) Option {
	return func(s *service) { s.debug = debug }
}

// WithHash gives the hash of one of the object's interfaces, as current.txt has
// it. Android's lshal shows an interface without one as not yet released.
func WithHash(descriptor string, hash [32]byte) Option {
	return func(s *service) { s.hashes[descriptor] = hash }
}

// NewObject returns an object that implements a chain of interfaces, most derived
// first, with the methods that [Method.Serve] gives. IBase and its methods are
// added.
func NewObject(chain []string, options ...Option) *libbinder.Object {
	s := &service{
		chain:   slices.Clone(chain),
		hashes:  map[string]hidlwire.Hash{},
		methods: map[libbinder.Code]serveFunc{},
	}
	if !slices.Contains(s.chain, hidlwire.Base) {
		s.chain = append(s.chain, hidlwire.Base)
	}
	for _, descriptor := range s.chain {
		s.hashes[descriptor] = hidlwire.HashOf(descriptor)
	}
	for _, option := range append(s.baseMethods(), options...) {
		option(s)
	}
	return libbinder.NewObject(s.chain[0], s, libbinder.WithoutReservedCodes())
}

type serveFunc func(ctx context.Context, data, reply *libbinder.Parcel) error

// service is the handler of an object.
type service struct {
	chain   []string
	hashes  map[string]hidlwire.Hash
	debug   func(context.Context, io.Writer, []string) error
	methods map[libbinder.Code]serveFunc
}

// OnTransact implements [libbinder.Handler].
func (s *service) OnTransact(ctx context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	if serve := s.methods[code]; serve != nil {
		return serve(ctx, data, reply)
	}
	if code == hidlwire.CodeLinkToDeath || code == hidlwire.CodeUnlinkToDeath {
		return nil
	}
	return libbinder.ErrUnknownTransaction
}

func (s *service) baseMethods() []Option {
	nothing := func() None { return None{} }
	return []Option{
		answer(hidlwire.Ping, nothing),
		answer(hidlwire.NotifySyspropsChanged, nothing),
		answer(hidlwire.SetHALInstrumentation, nothing),
		answer(hidlwire.InterfaceChain, func() []string { return s.chain }),
		answer(hidlwire.InterfaceDescriptor, func() string { return s.chain[0] }),
		answer(hidlwire.GetHashChain, s.hashChain),
		answer(hidlwire.GetDebugInfo, ownDebugInfo),
		method(hidlwire.Debug).Serve(s.serveDebug),
	}
}

func method[In, Out any](m hidlwire.Method[In, Out]) Method[In, Out] { return Method[In, Out](m) }

// answer serves a method that has no arguments and cannot fail.
func answer[Out any](m hidlwire.Method[None, Out], f func() Out) Option {
	return method(m).Serve(func(context.Context, None) (Out, error) { return f(), nil })
}

func (s *service) hashChain() (hashes []hidlwire.Hash) {
	for _, descriptor := range s.chain {
		hashes = append(hashes, s.hashes[descriptor])
	}
	return hashes
}

func ownDebugInfo() hidlwire.DebugInfoResult {
	info := hidlwire.DebugInfo{PID: int32(os.Getpid()), Arch: hidlwire.Arch64}
	if bits.UintSize == 32 {
		info.Arch = hidlwire.Arch32
	}
	return hidlwire.DebugInfoResult{Info: info}
}

func (s *service) serveDebug(ctx context.Context, in hidlwire.DebugArgs) (None, error) {
	defer in.Out.Close()
	if s.debug == nil || in.Out == nil || len(in.Out.Files) == 0 {
		return None{}, nil
	}
	return None{}, s.debug(ctx, in.Out.Files[0], in.Options)
}
