package servicemanager_test

import (
	"context"
	"fmt"
	"time"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

func ExampleClient() {
	connect, closeAll := newDevice() // connect stands for libbinder.Open in a new process
	defer closeAll()
	ctx := context.Background()
	if _, err := servicemanager.Start(connect(), servicemanager.Config{}); err != nil {
		panic(err)
	}

	server := servicemanager.NewClient(connect())
	if err := server.AddService(ctx, "audio", libbinder.NewObject("example.IAudio", nil)); err != nil {
		panic(err)
	}

	audio, err := servicemanager.NewClient(connect()).WaitForService(ctx, "audio")
	if err != nil {
		panic(err)
	}
	fmt.Println(audio.Descriptor(ctx))
	// Output: example.IAudio <nil>
}

func ExampleServer() {
	connect, closeAll := newDevice() // connect stands for libbinder.Open in a new process
	defer closeAll()
	policy, err := servicemanager.ParsePolicy("inline", "allow * add media.*")
	if err != nil {
		panic(err)
	}
	server, err := servicemanager.Start(connect(), servicemanager.Config{Policy: policy})
	if err != nil {
		panic(err)
	}

	client := servicemanager.NewClient(connect())
	for _, name := range []string{"media.player", "audio"} {
		err := client.AddService(context.Background(), name, libbinder.NewObject("example.IService", nil))
		fmt.Println(name, err == nil)
	}
	fmt.Println(server.Names())
	// Output:
	// media.player true
	// audio false
	// [manager media.player]
}

func ExampleLazyRegistrar() {
	connect, closeAll := newDevice() // connect stands for libbinder.Open in a new process
	defer closeAll()
	ctx := context.Background()
	if _, err := servicemanager.Start(connect(), servicemanager.Config{ClientCheckInterval: time.Millisecond}); err != nil {
		panic(err)
	}

	lazy := servicemanager.NewClient(connect()).NewLazyRegistrar()
	if err := lazy.AddService(ctx, "camera", libbinder.NewObject("example.ICamera", nil)); err != nil {
		panic(err)
	}

	camera, err := servicemanager.NewClient(connect()).GetService(ctx, "camera")
	if err != nil {
		panic(err)
	}
	camera.Release()

	<-lazy.Done()
	fmt.Println("unused, so the service can exit")
	// Output: unused, so the service can exit
}
