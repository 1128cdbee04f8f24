// Command client is the demo's Go client. It calls the Go service and the C
// one, and then waits to hear of the C one's death.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

const (
	audioDescriptor    = "example.IAudio"
	listenerDescriptor = "example.IVolumeListener"
	playerDescriptor   = "example.IPlayer"

	setVolume = libbinder.FirstCall + 1 // void setVolume(int volume, @nullable IVolumeListener listener)
	play      = libbinder.FirstCall     // String play(String track)
	getOutput = libbinder.FirstCall + 1 // IAudio getOutput()
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("Go client: ")
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func say(format string, args ...any) { fmt.Printf("Go client: "+format+"\n", args...) }

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	audio, err := servicemanager.GetService(ctx, "audio")
	if err != nil {
		return err
	}
	player, err := servicemanager.GetService(ctx, "media.player")
	if err != nil {
		return err
	}
	say("found audio and media.player")
	if err := changeVolume(ctx, audio, 11); err != nil {
		return err
	}
	if err := playTrack(ctx, player, "gopher.ogg"); err != nil {
		return err
	}
	if err := compareOutput(ctx, player, audio); err != nil {
		return err
	}
	return awaitDeath(ctx, player)
}

// changeVolume passes an object of this process, which the service calls back.
func changeVolume(ctx context.Context, audio libbinder.Binder, volume int32) error {
	var heard int32
	listener := libbinder.NewObject(listenerDescriptor, libbinder.HandlerFunc(
		func(_ context.Context, _ libbinder.Code, data, reply *libbinder.Parcel) error {
			data.EnforceInterface(listenerDescriptor)
			heard = data.ReadInt32()
			reply.WriteNoException()
			return nil
		}))
	data := libbinder.NewRequest(audio, audioDescriptor)
	data.WriteInt32(volume)
	data.WriteBinder(listener)
	reply, err := libbinder.Call(ctx, audio, setVolume, data, 0)
	if err != nil {
		return err
	}
	reply.Release()
	if heard != volume {
		return fmt.Errorf("the listener heard volume %d, not %d", heard, volume)
	}
	say("audio.setVolume(%d) called back with %d", volume, heard)
	return nil
}

func playTrack(ctx context.Context, player libbinder.Binder, track string) error {
	data := libbinder.NewRequest(player, playerDescriptor)
	data.WriteString(track)
	reply, err := libbinder.Call(ctx, player, play, data, 0)
	if err != nil {
		return err
	}
	defer reply.Release()
	say("media.player.play(%q) = %q", track, reply.ReadString())
	return reply.Err()
}

// compareOutput gets the audio service once more, from the player this time.
func compareOutput(ctx context.Context, player, audio libbinder.Binder) error {
	reply, err := libbinder.Call(ctx, player, getOutput, libbinder.NewRequest(player, playerDescriptor), 0)
	if err != nil {
		return err
	}
	defer reply.Release()
	if reply.ReadBinder() != audio {
		return errors.Join(errors.New("the player's output is not the audio service"), reply.Err())
	}
	say("media.player passed on its handle to audio")
	return nil
}

func awaitDeath(ctx context.Context, player libbinder.Binder) error {
	died := make(chan struct{})
	if _, err := player.LinkToDeath(func() { close(died) }); err != nil {
		return err
	}
	say("watching media.player")
	select {
	case <-died:
	case <-ctx.Done():
		return errors.New("no death notice came")
	}
	if err := libbinder.Ping(ctx, player); !errors.Is(err, libbinder.ErrDeadObject) {
		return errors.Join(errors.New("the dead player does not act dead"), err)
	}
	say("got the death notice of media.player")
	return nil
}
