package managerwire

import (
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
)

func TestCodes(t *testing.T) {
	levels := []libbinder.API{libbinder.API29, libbinder.API30, libbinder.API32, libbinder.API33, libbinder.API35a, libbinder.API35b, libbinder.API36}
	for method, codes := range map[Method][7]libbinder.Code{
		GetService:                 {1, 1, 1, 1, 1, 1, 1},
		GetService2:                {0, 0, 0, 0, 0, 2, 2},
		CheckService:               {2, 2, 2, 2, 2, 3, 3},
		CheckService2:              {0, 0, 0, 0, 0, 0, 4},
		AddService:                 {3, 3, 3, 3, 3, 4, 5},
		ListServices:               {4, 4, 4, 4, 4, 5, 6},
		RegisterForNotifications:   {0, 5, 5, 5, 5, 6, 7},
		UnregisterForNotifications: {0, 6, 6, 6, 6, 7, 8},
		IsDeclared:                 {0, 7, 7, 7, 7, 8, 9},
		GetDeclaredInstances:       {0, 0, 8, 8, 8, 9, 10},
		UpdatableViaApex:           {0, 0, 9, 9, 9, 10, 11},
		GetUpdatableNames:          {0, 0, 0, 0, 10, 11, 12},
		GetConnectionInfo:          {0, 0, 0, 10, 11, 12, 13},
		RegisterClientCallback:     {0, 8, 10, 11, 12, 13, 14},
		TryUnregisterService:       {0, 9, 11, 12, 13, 14, 15},
		GetServiceDebugInfo:        {0, 0, 12, 13, 14, 15, 16},
		CheckServiceAccess:         {0, 0, 0, 0, 0, 0, 17},
	} {
		for i, api := range levels {
			code, exists := method.Code(api)
			back, _ := MethodOf(api, code)
			if code != codes[i] || exists != (code != 0) || exists != (back == method) {
				t.Errorf("%s at API %v has code %d, which calls %q; want %d", method, api, code, back, codes[i])
			}
		}
	}
}
