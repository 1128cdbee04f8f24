// Command service is the demo's audio service. It keeps a volume, and tells a
// listener when that changes.
package main

import (
	"context"
	"log"
	"sync"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

const (
	descriptor         = "example.IAudio"
	listenerDescriptor = "example.IVolumeListener"

	getVolume = libbinder.FirstCall     // int getVolume()
	setVolume = libbinder.FirstCall + 1 // void setVolume(int volume, @nullable IVolumeListener listener)
	onVolume  = libbinder.FirstCall     // void onVolume(int volume), of the listener
)

type audio struct {
	mu     sync.Mutex
	volume int32
}

func (a *audio) OnTransact(ctx context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	data.EnforceInterface(descriptor)
	reply.WriteNoException()
	switch code {
	case getVolume:
		a.mu.Lock()
		defer a.mu.Unlock()
		reply.WriteInt32(a.volume)
		return nil
	case setVolume:
		volume, listener := data.ReadInt32(), data.ReadNullableBinder()
		if err := data.Err(); err != nil {
			return err
		}
		return a.set(ctx, volume, listener)
	}
	return libbinder.ErrUnknownTransaction
}

func (a *audio) set(ctx context.Context, volume int32, listener libbinder.Binder) error {
	if volume < 0 || volume > 11 {
		return libbinder.Throw(libbinder.ExIllegalArgument, "volume %d is not from 0 to 11", volume)
	}
	a.mu.Lock()
	a.volume = volume
	a.mu.Unlock()
	if listener == nil {
		return nil
	}
	data := libbinder.NewRequest(listener, listenerDescriptor)
	data.WriteInt32(volume)
	reply, err := libbinder.Call(ctx, listener, onVolume, data, 0)
	reply.Release()
	return err
}

func main() {
	if err := servicemanager.Serve(context.Background(), "audio", libbinder.NewObject(descriptor, new(audio))); err != nil {
		log.Fatal(err)
	}
}
