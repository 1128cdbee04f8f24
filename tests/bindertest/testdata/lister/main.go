// Command lister prints the services on the default device.
package main

import (
	"context"
	"fmt"

	"github.com/binderfuse/binderfuse/servicemanager"
)

func main() { fmt.Println(servicemanager.ListServices(context.Background())) }
